"""The table of commands, and their help."""

import re
from dataclasses import dataclass
from textwrap import dedent

_CODES = """\
A code is the numbers that define a fractal. CODE is a file of them (.json, .ifs, .l, .csv),
FILE:entry, `random`, or a classic: fern, sierpinski, carpet, koch, dragon, levy, tree, maple,
crystal, julia, rabbit, snowflake, weed, pythagoras or forked. To change it:
  kind=  maps=4  seed=0          of `random`: affine, bounded_derivative, unit_derivative,
                                 bounded_range, piecewise, spliced or tree
  fit=true                       make a small affine code fill the picture
  order=abecdf                   how a map's numbers stand in another program's file
  extend=sin                     bend an affine code; or cos, tanh, [sin,tanh]
  splice=CODE  boundary=circle   join two affine codes; or line, quadrant, diamond
  c=  iterations=                of a Julia set
  axiom=  rule=  angle=  depth=  of an L-system
  depth=8                        of a tree, or inf for no end"""


@dataclass(frozen=True)
class Command:
    """A command of `fractal-lab`, as its help and the launcher know it.

    Attributes:
        name: Also that of its config, and of its module here, which has `run(config)`.
        usage: What follows the name in the first line of its help.
        summary: What it does, in a line.
        subject: The config key that a leading path fills, if it takes one.
        details: Options and examples.
        needs_out: Whether it gets a new folder if no `out` is given.
    """

    name: str
    usage: str
    summary: str
    subject: str | None
    details: str
    needs_out: bool = True

    def help(self) -> str:
        """Return the text that `fractal-lab NAME --help` prints."""
        ending = (
            "Everything after the path is a Hydra override. --cfg lists all settings; -m sweeps."
        )
        usage = f"usage: fractal-lab {self.name} {self.usage}"
        options, _, examples = re.split(r"(examples?:\n)", dedent(self.details).strip())
        details = [options.strip()] if options else []
        if self.subject == "code":
            details.append(_CODES)
        return "\n\n".join([f"examples:\n{examples}", self.summary, usage, *details, ending])


_ALL = (
    Command(
        "invert",
        "PICTURE|FOLDER [out=DIR] [KEY=VALUE ...]",
        "Find a picture's code: affine maps, a tree, a Julia set or an L-system.",
        "image",
        """
        method=search     or paper, paper_cpu, paper_small, learning_fractals, evolution, cuckoo
        kind=auto         or affine, tree, julia, lsystem
        method.effort=1   how long the search may go on
        maps=N            the most maps to use
        start=CODE        begin from this code
        checkpoint=FILE   or from a trained network's prediction
        foreground=auto   or light, dark, alpha, or a colour such as green
        mask=FILE         white on the subject of a photograph, if that is not found
        crop=[0,0,1,1]    the part to look at: left, top, right and bottom, as shares of the picture
        root=[0.5,1]      where a photographed tree begins, as such shares
        xticks=[-2,2] yticks=[0,10]   a plot's first and last ticks, for the code in its units
        xlim=[-3,3] ylim=[0,11]       or the edges of its axes
        part=3/8          only a share of a folder; all/8 runs every share as a job
        logger=csv        of the papers' methods; or tensorboard, wandb, [csv,wandb]
        seed=0
        overwrite=true    replace earlier results

        examples:
          fractal-lab invert fern.png out=runs/fern
          fractal-lab invert screenshot.png crop=[0.1,0.2,0.6,0.9]
          fractal-lab invert leaf.jpg maps=16 method.effort=2
          fractal-lab invert fern.png method=paper ablation=no_annealing
        """,
    ),
    Command(
        "fit",
        "POINTS [maps=3] [out=DIR] [KEY=VALUE ...]",
        "Fit a code to a point cloud: a table, .npy, .ply, .obj, .pcd or a picture.",
        "points",
        """
        transform=affine    any maps that shrink; the default, similitude, only scales and turns
        maps=3              or auto, which is the default for affine maps
        effort=1            scales the work of an affine fit
        columns=x,y         by name, or by number from 1; by default all that hold numbers
        reflections=true    let maps mirror as well as turn
        init=collage        or the paper's preselect, random
        foreground=auto     of a picture, as for invert
        restarts=8  depth=N  seed=0  overwrite=false

        examples:
          fractal-lab fit points.csv maps=3 out=runs/points
          fractal-lab fit points.csv transform=affine
          fractal-lab fit galaxies.tsv maps=4 columns=2,3,4
          fractal-lab fit triangle.png
        """,
    ),
    Command(
        "render",
        "CODE [out=FILE.png] [KEY=VALUE ...]",
        "Draw a code, a zoom into it, or the stages that build it.",
        "code",
        """
        size=1024  zoom=1  center=[0,0]  seed=0  overwrite=false
        snap=true        move the center onto the attractor
        color=auto       or coverage, density, map, a tree's depth, or photo for a code's own
        frames=N fps=20  an animation of the zoom: .gif, .webp or .png
        stages=N         send a square through all the maps, N times
        morph=CODE       an animation in which the code turns into another
        turn=[24,11]     how a system in space is seen
        To print, as .png, .tif, .svg or .pdf:
        width=  height=  in pixels, or such as 594mm or 8in; dpi=300
        ink=  ground=    colours such as navy or '#1b7837'; ground=transparent
        palette=         one of Matplotlib's, such as viridis
        line=            the pen's width, such as 0.3mm

        examples:
          fractal-lab render fern out=fern.png
          fractal-lab render fern color=map zoom=1e6 snap=true frames=60 size=400 out=zoom.gif
          fractal-lab render fern width=21cm height=29.7cm dpi=150 ink=darkgreen out=fern.pdf
          fractal-lab render fern morph=maple frames=24 size=300 out=morph.gif
          fractal-lab render random kind=piecewise seed=3 out=piecewise.png
          fractal-lab render julia c=[-0.4,0.6] out=julia.png
          fractal-lab render weed 'rule=F[+F][-F]F' depth=4 out=bush.png
        """,
    ),
    Command(
        "view",
        "CODE [out=FILE.html] [KEY=VALUE ...]",
        "Write a page in which to zoom into a code and edit it. It needs no network.",
        "code",
        """
        example:
          fractal-lab view fern out=fern.html
        """,
    ),
    Command(
        "convert",
        "CODE out=FILE [KEY=VALUE ...]",
        "Write a code for another program, or as text, LaTeX or a Python script.",
        "code",
        """
        out=               .json, Fractint's .ifs or .l, FractalDB's .csv, .flame, .txt, .tex or .py
        format=splatting   the JSON of the splatting paper's authors

        examples:
          fractal-lab convert fern out=fern.ifs
          fractal-lab convert fern out=fern.tex
          fractal-lab convert maple splice=sierpinski out=spliced.json
        """,
    ),
    Command(
        "describe",
        "CODE|PICTURE|FOLDER [out=DIR] [KEY=VALUE ...]",
        "Measure a code's dimensions, or make a table of vessels, cracks or roots.",
        "code",
        """
        against=CODE|PICTURE   for the Hausdorff distance
        size=2048              at which a code is measured
        foreground=auto        or light, dark, alpha, or a colour such as green

        A folder of masks gets measures.csv and branches.csv:
        pixel_size=0.5 unit=um   by default as a TIFF file says, or else pixels
        checkpoint=branches      for photographs of vessels or roots; or cracks
        masks=FOLDER             your corrections of the masks that it found
        field_of_view=auto       or false, or a mask's file
        structures=, width=, channel=, levels=, exclude=   as for predict

        examples:
          fractal-lab describe koch
          fractal-lab describe photos checkpoint=branches pixel_size=0.5 unit=um
          fractal-lab describe fern.png against=fern out=runs/distance
        """,
    ),
    Command(
        "evaluate",
        "[TEST_SET] [out=DIR] [KEY=VALUE ...]",
        "Score an inversion method over zoomed views of known systems.",
        "cases",
        """
        count=24  size=1024   the test set to make, when none is given
        codes=DIR             score these codes instead of inverting
        method=search         as for invert
        lpips=true            needs AlexNet's weights
        part=3/8              only a share of the cases; all/8 runs every share as a job

        examples:
          fractal-lab evaluate count=4 out=runs/search
          fractal-lab evaluate runs/search/cases method=paper_small
        """,
    ),
    Command(
        "generate",
        "dataset=NAME count=N [out=DIR] [KEY=VALUE ...]",
        "Write a database of labelled fractal pictures.",
        None,
        """
        dataset=graham   or julia, lsystem, bounded_derivative, unit_derivative, bounded_range,
                         piecewise, spliced
        dataset.maps=4  dataset.size=640  seed=0
        part=3/8         only a share of the shards; all/8 runs every share as a job

        Running it again continues an interrupted database.

        example:
          fractal-lab generate dataset=graham dataset.maps=2 count=1000 out=runs/two
        """,
    ),
    Command(
        "train",
        "experiment=NAME [out=DIR] [KEY=VALUE ...]",
        "Pre-train or fine-tune a network, or train one to predict parameters.",
        None,
        """
        experiment=quick   or laptop, contrastive, supervised, multiclass, multi_instance,
                           visual_atom, one_p_frac, branches; on real images finetune, deit,
                           probe, segment, anderson_finetune, anderson_segment;
                           for parameters regress, thesis, julia, lsystem
        family=ifs         or atoms, single, leaves, fractal_leaves, julia, mixture: the images
                           of contrastive and supervised
        size= classes= data.images= data.val_images=   how large those two are
        data.watch=FOLDER  score the features on images in classes, while pre-training
        model.backbone=    a torchvision name, timm/NAME, compact or slim
        model.pretrained=  a file of weights, laptop, branches, or imagenet
        data.table=FILE    the labels or masks of the pictures under data.root
        data.masks=        which of several sets of masks: a folder's name or a pattern
        data.folds=5 data.fold=0   grouped cross-validation
        data.channel=2     the band to read, or up to three
        trainer=ddp trainer.devices=8
        logger=csv         or tensorboard, wandb, [csv,wandb]
        callbacks=         early_stopping, lr_monitor, or a list of them
        --config-dir DIR   also look for configs, such as experiment/NAME.yaml, in DIR
        resume=true        continue the run in out

        examples:
          fractal-lab train experiment=quick out=runs/quick
          fractal-lab train experiment=finetune data.root=photos model.pretrained=last.ckpt
          fractal-lab train -m experiment=quick model.lr=0.001,0.003
        """,
    ),
    Command(
        "test",
        "CHECKPOINT data.root=FOLDER [out=DIR] [KEY=VALUE ...]",
        "Score a trained network on labelled images.",
        "checkpoint",
        """
        data.split=auto   test, or else val, or else all that was not trained on; train and all
                          also score trained pictures
        data.table=       the labels or masks; by default the run's own, on its own data set
        data.masks=       which of several sets of masks
        structures=, width=   as for predict
        data.dataset=     a torchvision data set, kept in data.root
        imports=, backbone=   for a task or a module of your own

        example:
          fractal-lab test runs/tuned/checkpoints/best.ckpt data.root=photos out=runs/tested
        """,
    ),
    Command(
        "predict",
        "PICTURE|FOLDER checkpoint=FILE [out=DIR] [KEY=VALUE ...]",
        "Run a trained network on pictures.",
        "image",
        """
        top=3             how many classes to list for a picture
        channel=2         the band to read, or up to three
        levels=[0,4095]   black and white of pictures with more than 8 bits
        exclude=          patterns of files to leave out, such as '*.png'
        imports=, backbone=   for a task or a module of your own
        foreground=auto   as for invert
        checkpoint=branches   finds vessels and roots with no training; or cracks
        structures=auto   for branches and cracks: dark or light
        width=auto        for those: pixels across the wide ones
        field_of_view=auto   for those: false looks in a dark surround too

        examples:
          fractal-lab predict photos/cat checkpoint=runs/tuned/checkpoints/last.ckpt
          fractal-lab predict leaf.jpg checkpoint=branches
        """,
    ),
    Command(
        "export",
        "CHECKPOINT [out=FILE|DIR] [KEY=VALUE ...]",
        "Write a checkpoint's network for torchvision, timm or ONNX.",
        "checkpoint",
        """
        out=           a .pth, .safetensors or .onnx file, or a folder for timm
        classes=auto   the trained head, or after pre-training 1000 zero outputs; or trained, or
                       a number, with 0 for none
        structures=, width=   for an ONNX file of branches, as for predict

        example:
          fractal-lab export runs/quick/checkpoints/last.ckpt out=resnet18.pth
        """,
    ),
    Command(
        "check",
        "[KEY=VALUE ...]",
        "Test this installation on each device, and print what a bug report needs.",
        None,
        """
        devices=auto   all that PyTorch finds; or a list such as [cpu,cuda:1]
        tasks=true     also take a few steps of each task
        out=FILE.md    also write the report there

        example:
          fractal-lab check tasks=false
        """,
        needs_out=False,
    ),
)
COMMANDS = {command.name: command for command in _ALL}


def overview() -> str:
    """Return the help of the whole program, which lists the commands."""
    lines = "\n".join(f"  {command.name:<10}{command.summary}" for command in _ALL)
    return (
        f"usage: fractal-lab COMMAND [PATH] [KEY=VALUE ...]\n\n{lines}\n\n"
        "A fractal's code is the few numbers that define it, such as the maps that place smaller\n"
        "copies of it within itself. fractal-lab COMMAND --help shows options and examples."
    )
