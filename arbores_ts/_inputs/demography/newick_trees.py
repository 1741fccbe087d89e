"""A Newick tree of the populations, of which only the order of the splits is used."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.demes_models import reason_of
from arbores_ts._inputs.text import name_key, shown, some

_START = re.compile(r"\s*(\[[^\]]*\]\s*)*\(")
_COMMENT_LINE = re.compile(r"^[ \t]*#.*", re.MULTILINE)
#: A name in double quotes, or in a word processor's.
_QUOTED = re.compile(r"""(?<=[(,)])\s*["“‘]([^"'“”‘’]*)["”’]""")
#: Outside quotes and comments, these come after a name or a length and cannot have another after.
_LOST_COMMA = re.compile(r"[^(,\s]\s*\(|:[^,()]*:|:\s*[^,()\s;]+\s+[^,()\s;]")
_NOT_SYNTAX = re.compile(r"'[^']*'|\[[^\]]*\]")
_MOST_NAMED = 12

#: Populations, by their numbers.
Clade = tuple[int, ...]


class Split(NamedTuple):
    children: tuple[Clade, ...]
    #: That of the ancestor, if the user gave one.
    name: str = ""
    #: The distance from the root, or 0 in a tree without lengths.
    depth: float = 0.0

    @property
    def clade(self) -> Clade:
        return merged(self.children)


class GivenTree(NamedTuple):
    #: A newick.Node.
    root: Any
    #: What messages call it.
    label: str


def merged(clades: Iterable[Clade]) -> Clade:
    return tuple(sorted(member for clade in clades for member in clade))


def is_newick(text: str) -> bool:
    return bool(_START.match(_COMMENT_LINE.sub("", text)))


def _name(node: Any) -> str:
    return name_key(node.unquoted_name or "").strip()


def read_tree(text: str, label: str) -> GivenTree:
    import newick

    text = _QUOTED.sub(r"'\1'", _COMMENT_LINE.sub("", text))
    try:
        roots = [root for root in newick.loads(text, strip_comments=True) if root.newick]
        bare = _NOT_SYNTAX.sub(lambda found: "x" * found[0].startswith("'"), text)
        if bare.count("(") != bare.count(")"):
            raise ValueError("a bracket is not closed")
        if len(roots) == 1 and _LOST_COMMA.search(bare):  # the library would drop or join text
            raise ValueError("a comma is missing")
        if not all(math.isfinite(node.length) for root in roots for node in root.walk()):
            raise ValueError("a branch length is not finite")
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{label} is not a usable Newick tree ({reason_of(error)}); write it as "
            "((A,B),'C D'); with quotes round a name that has spaces or punctuation"
        ) from error
    if len(roots) > 1:
        raise InputError(f"{label} has {len(roots):,} trees, or text after its tree; keep one tree")
    tips = Counter(map(_name, roots[0].get_leaves()))
    if "" in tips:
        raise InputError(
            f"{label} has a tip without a name; name each after a population, and check for a "
            "stray comma"
        )
    if twice := [name for name, count in tips.items() if count > 1]:
        raise InputError(f"{label} has {some(twice)} at several tips; give each population one")
    return GivenTree(roots[0], label)


def _numbers(tree: GivenTree, labels: Sequence[str]) -> dict[str, int]:
    """By tip. Newick writes a space as an underscore."""
    tips, found = [*map(_name, tree.root.get_leaves())], dict[str, int]()
    keys = [*map(name_key, labels)]
    free = [tip for tip in tips if tip not in keys]
    for number, key in enumerate(keys):
        spaced = [tip for tip in free if tip.replace("_", " ") == key.replace("_", " ")]
        if key not in tips and (len(spaced) != 1 or spaced[0] in found):
            folded = {tip.casefold(): tip for tip in free}
            near = difflib.get_close_matches(key.casefold(), folded, 1)
            guess = f" (is it {shown(folded[near[0]])}?)" if near else ""
            raise InputError(
                f"the population {shown(key)} is not a tip of {tree.label}{guess}, whose tips are "
                f"{some(tips, _MOST_NAMED)}; add it, or leave out its individuals with --samples"
            )
        found[key if key in tips else spaced[0]] = number
    return found


def splits_among(tree: GivenTree, labels: Sequence[str], warnings: list[str]) -> list[Split]:
    """Each comes after those below it. An inner branch of no length joins two into one."""
    numbers, root = _numbers(tree, labels), tree.root
    if unused := [name for name in map(_name, root.get_leaves()) if name not in numbers]:
        warnings.append(f"{tree.label} has no samples from {some(unused)}, so it is pruned of them")
    branches = [node for node in root.walk() if node is not root]
    # The library gives a missing length as 0, but does not write it.
    has_lengths = any(node.length > 0 for node in branches) and all(
        ":" in node.newick.rpartition(")")[2] for node in branches if node.descendants
    )
    if len(root.descendants) == 3 and any(node.length for node in branches):
        warnings.append(
            f"{tree.label} has three branches at its root, which are taken to split at one time; "
            "if the tree is unrooted, root it"
        )
    splits = dict[Clade, Split]()

    def visit(node: Any, depth: float) -> Clade:
        if node.is_leaf:
            return (numbers[_name(node)],) if _name(node) in numbers else ()
        below = (visit(x, depth + has_lengths * max(x.length, 0)) for x in node.descendants)
        if len(clades := [clade for clade in below if clade]) > 1:
            children = list[Clade]()
            for clade in clades:
                is_same = has_lengths and clade in splits and splits[clade].depth == depth
                children += splits.pop(clade).children if is_same else [clade]
            splits[merged(clades)] = Split(tuple(sorted(children)), _name(node), depth)
        return merged(clades)

    visit(root, 0.0)
    return [*splits.values()]
