"""MkDocs hooks: they add the pages from the top of the repository, and generate the reference."""

import re
from functools import cache
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import fractal_lab
from fractal_lab.cli.commands import COMMANDS

ROOT = Path(__file__).parents[2]
CONF = ROOT / "conf"
TOP = {
    "index.md": "README.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "CHANGELOG.md": "CHANGELOG.md",
}
PUBLIC = [f"fractal_lab.{home}.{name}" for name, home in fractal_lab.HOMES.items()]
FURTHER = [
    "fractal_lab.inverse.inversion.Inversion",
    "fractal_lab.measure.description.Description",
    "fractal_lab.measure.curves.measures.Curves",
    "fractal_lab.models.curves.FoundCurves",
    "fractal_lab.formats.database.Database",
    "fractal_lab.data.indexed.IndexedData",
    "fractal_lab.data.index.source.Source",
    "fractal_lab.ops.chaos_game.chaos_game",
    "fractal_lab.ops.chaos_game.draw_choices",
    "fractal_lab.ops.splat.splat",
    "fractal_lab.ops.ssim.ssim",
    "fractal_lab.ops.ssim.ssim_moments",
]
"""What the public names return or pass their settings to, and the operators."""
TRAINING = re.compile(r"fractal_lab\.(data|models|ops)\.")


def api_page(title: str, paths: list[str]) -> str:
    intro = "The names without a module in the manual are those of `import fractal_lab as fl`."
    return "\n\n".join([f"# {title}", intro, *(f"::: {path}" for path in paths)])


def config_section(path: Path, documented: set[str]) -> str:
    """Return a config file as it is, and what the docstrings of its classes say of its keys."""
    text = path.read_text("utf-8")
    parts = [f"```yaml\n{text}```"]
    for target in dict.fromkeys(re.findall(r"_target_: (fractal_lab[\w.]+)", text)):
        if target in documented:
            parts.append(f"[`{target.rpartition('.')[2]}`][{target}] explains its keys.")
        else:
            parts.append(f"::: {target}\n    options: {{heading_level: 3, members: false}}")
            documented.add(target)
    return "\n\n".join(parts)


def command_page(name: str, documented: set[str]) -> str:
    path = CONF / f"{name}.yaml"
    parts = [f"# `{name}`", f"```text\n{COMMANDS[name].help()}\n```", "## Settings"]
    parts.append(config_section(path, documented))
    defaults = path.read_text("utf-8").partition("\n\n")[0]
    if "- changes" in defaults:
        parts.append(config_section(CONF / "changes.yaml", documented))
    if groups := re.findall(r"^  - (\w+):", defaults, re.M):
        links = ", ".join(f"[`{group}=`](group-{group}.md)" for group in groups)
        parts.append(f"It also takes {links}.")
    return "\n\n".join(parts)


def group_page(folder: Path, documented: set[str]) -> str:
    parts = [f"# `{folder.name}=`"]
    for path in sorted(folder.glob("*.yaml")):
        parts += [f"## {path.stem}", config_section(path, documented)]
    return "\n\n".join(parts)


@cache
def reference() -> dict[str, dict[str, str]]:
    """Return the generated pages by their section and their address."""
    paths = [*PUBLIC, *FURTHER]
    documented = set(paths)
    training = [path for path in paths if TRAINING.match(path)]
    fractals = [path for path in paths if path not in training]
    folders = sorted(folder for folder in CONF.iterdir() if folder.is_dir())
    return {
        "Python": {
            "reference/fractals.md": api_page("Fractals in Python", fractals),
            "reference/networks.md": api_page("Networks in Python", training),
        },
        "Commands": {f"reference/{name}.md": command_page(name, documented) for name in COMMANDS},
        "Groups of settings": {
            f"reference/group-{folder.name}.md": group_page(folder, documented)
            for folder in folders
        },
    }


def on_config(config: MkDocsConfig) -> None:
    sections = [{title: list(pages)} for title, pages in reference().items()]
    config.nav.insert(4, {"Reference": sections})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for pages in reference().values():
        for address, text in pages.items():
            files.append(File.generated(config, address, content=text))
    others = [ROOT / "CITATION.cff", *ROOT.glob("notebooks/*.ipynb")]
    for address, path in (
        TOP | {path.relative_to(ROOT).as_posix(): path for path in others}
    ).items():
        files.append(File.generated(config, address, abs_src_path=str(ROOT / path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the repository, where the top pages lie one folder above the rest."""
    if page.file.src_uri in TOP:
        markdown = markdown.replace("](docs/", "](")
    else:
        above = "../" * page.file.src_uri.count("/")
        markdown = markdown.replace(f"]({above}../", f"]({above}")
    return markdown.replace("README.md", "index.md")
