"""XML, which its root element shows to be GraphML, GEXF or something else."""

import re

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.gexf import gexf
from closuregen.io.networks.graphml import graphml
from closuregen.io.networks.records import Records

_PROLOG = re.compile(r"(?s)(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\])?\s*>)*+", re.IGNORECASE)
_ROOT = re.compile(r"""<(?:[\w.-]+:)?([\w.-]+)(?:\s+[\w:.-]+\s*=\s*(?:"[^"]*"|'[^']*'))*\s*(/?>)?""")


def declared_encoding(data: bytes) -> str | None:
    """The encoding that an XML declaration gives. One that can be read as ASCII cannot truly be UTF-16."""
    found = re.match(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']""", data)
    return found[1].decode() if found and not re.match(rb"(?i)utf-?(8|16|32)", found[1]) else None


def read(text: str, name: str) -> Records | None:
    """The network in an XML document."""
    prolog = _PROLOG.match(text)
    assert prolog
    if not (root := _ROOT.match(text, prolog.end())):
        return None
    if "<!ENTITY" in prolog[0]:
        raise GraphError("the file defines XML entities, which a network has no use for")
    if root[1] in ("graphml", "gexf"):
        return (graphml if root[1] == "graphml" else gexf)(text, name)
    if prolog[0].strip() or root[2] == "/>" or f"{root[1]}>" in text[root.end() :][-200:].rpartition("</")[2]:
        raise GraphError(f"this is XML or HTML of the kind <{root[1]}>; save the network as GraphML or an edge list")
    return None
