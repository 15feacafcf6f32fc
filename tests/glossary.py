"""Where each page first uses a word of the glossary."""

import re

# For each entry's anchor, the words that lead to it.
TERMS = {
    "comb": "[Cc]ombs?",
    "slot": "[Ss]lots?",
    "tooth": "[Tt]ooth|[Tt]eeth",
    "p-and-f": "P(?! ⊗)",
    "ancilla": "ancillas?",
    "memory": "memory",
    "heralded": "heralded",
    "choi-matrix": r"Choi\smatrix",
    "instance": "instances?",
    "merit": "merits?",
    "sdp": "SDPs?",
    "gap": "gap",
    "certificate": "certificates?",
    "irrep": "[Ii]rreps?",
    "cg": "CG",
    "bratteli-edge": r"Bratteli\sedge",
    "register": "registers?",
    "leg": "legs?",
    "sector": "sectors?",
    "path-basis": r"path\sbasis",
    "walk": "walk",
    "ray": "rays?",
    "explicit-network": r"explicit\snetwork",
    "recoupled-network": r"recoupled\snetwork",
}
NO_PROSE = re.compile(
    r"```.*?```|<!-- generated.*?<!-- end -->|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$|^#[^\n]*"
    r"|\[[^]]*\]\((?![^)]*glossary)[^)]*\)|(?<=\])\([^)]*\)",
    re.DOTALL | re.MULTILINE,
)


def unexplained(text):
    """The first uses that are neither a link to the glossary, nor in bold as a definition is."""
    prose = NO_PROSE.sub(lambda found: "~" * len(found[0]), text)
    for anchor, words in TERMS.items():
        if first := re.search(rf"(?<![\w-])({words})(?![\w-])", prose):
            rest = text[first.end() :]
            if not rest.startswith("**") and not re.match(rf"\]\(\S*glossary.md#{anchor}\)", rest):
                yield anchor, first
