"""Each public name has a numpydoc docstring, whose examples hold and whose sources exist."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import antilinear_lqr as al


def public():
    for name in al.__all__:
        thing = getattr(al, name)
        if callable(thing):
            yield name, thing
        if inspect.isclass(thing):
            for key, member in inspect.getmembers(thing):
                ours = not (key.startswith("_") or hasattr(tuple, key) or hasattr(Exception, key))
                if ours and (inspect.isroutine(member) or isinstance(member, property)):
                    yield f"{name}.{key}", member


PUBLIC = dict(public())


def section(thing, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(thing), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_complete_and_its_examples_hold(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    if inspect.isroutine(thing):
        signature = inspect.signature(thing)
        named = {key for key, p in signature.parameters.items() if "VAR" not in p.kind.name} - {"self"}
        entries = re.findall(r"^\w[\w, ]*", section(thing, "Parameters"), re.M)
        assert named <= set(re.findall(r"\w+", " ".join(entries)))
        assert section(thing, "Returns") or signature.return_annotation == "None"
        assert "." in name or ">>>" in section(thing, "Examples")
    examples = doctest.DocTestParser().get_doctest(thing.__doc__, {**vars(al), "np": np}, name, None, None)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


def test_the_bibliography_has_the_sources_that_are_cited_and_no_others():
    docs = Path(__file__).parents[1] / "docs"
    listed = re.findall(r"^\| (\D+ \d{4}) \|", (docs / "bibliography.md").read_text(encoding="utf-8"), re.M)
    files = [*Path(al.__file__).parent.rglob("*.py"), *set(docs.glob("*.md")) - {docs / "bibliography.md"}]
    text = " ".join(" ".join(file.read_text(encoding="utf-8").split()) for file in files)
    cited = set(re.findall(r"([A-Z][a-z]+) \(?((?:19|20)\d\d)\b", text))
    assert cited == {tuple(source.split()[-2:]) for source in listed}
