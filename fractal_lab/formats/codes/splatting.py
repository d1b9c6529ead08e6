"""The JSON codes of Djeacoumar et al., as in sshadr/chaotic-fractals.

A ground truth has `ifs_m`, `ifs_t` and `ifs_p`. An optimized code has `opt_matrices` and
`opt_vectors`, or the same with `init` or `pre_opt`, and its probabilities follow |det| + 0.01.
The authors centre a code and give it a side of 1.5 before they draw it.
"""

import json

from fractal_lab.errors import about
from fractal_lab.formats.codes.codec import Codec, CodeFile
from fractal_lab.formats.codes.keys import account_for, lacking
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.system import System

_SIDE = 1.5
_KEYS = [("ifs_m", "ifs_t")]
_KEYS += [(f"{stage}_matrices", f"{stage}_vectors") for stage in ("opt", "pre_opt", "init")]


def _keys(source: CodeFile) -> tuple[str, str] | None:
    """Return the keys of the matrices and of the offsets, or None if the file is not theirs."""
    if not isinstance(source.json, dict) or "maps" in source.json:
        return None
    return next((pair for pair in _KEYS if pair[0] in source.json), None)


def _read(source: CodeFile) -> IFS:
    content = source.json
    keys = _keys(source) or ()
    matrices, offsets = (content.get(key, []) for key in keys)
    with about(source.path):
        system = IFS(matrices, offsets, content.get("ifs_p"), name=source.path.stem)
        account_for(source.path, lacking(content, dict.fromkeys([*keys, "ifs_p"])))
    system.side = _SIDE
    return system


def _text(system: System) -> str:
    """Return the file, in the form of a ground truth, which the authors' viewer opens."""
    ifs = plane_ifs(system, "written in the splatting paper's format")
    arrays = {"ifs_m": ifs.matrices, "ifs_t": ifs.offsets, "ifs_p": ifs.probabilities}
    return json.dumps({key: array.tolist() for key, array in arrays.items()}, indent=2) + "\n"


CODEC = Codec(lambda source: bool(_keys(source)), _read, _text)
