"""The docstrings have examples that run, and the site's reference has every public name."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import skets
from tests.support import ROOT, seasonal

griffe = pytest.importorskip("griffe", reason="It needs the extra 'docs'.")

DISTRIBUTION = "forecasters.distribution.ForecastDistribution"
NAMES = [*skets.__all__, "evaluation.result.BacktestResult", "report.summary.Summary", DISTRIBUTION]
FOR_OTHER_LIBRARIES = {"get_test_params", "to_str"}
# --doctest-modules misses the members of a class that names "skets" as its module, and those whose
# docstrings skpro replaces.
UNCOLLECTED = [name for name in skets.__all__ if getattr(skets, name).__module__ == "skets"]
UNCOLLECTED.append(DISTRIBUTION)


@pytest.fixture(scope="module")
def source():
    """The package as it is written."""
    return griffe.load("skets", search_paths=[ROOT])


def public_members(owner):
    """Return the methods, properties and fitted values, inherited ones included."""
    return [
        member
        for name, member in (owner.all_members if owner.is_class else {}).items()
        if not name.startswith("_") and name not in FOR_OTHER_LIBRARIES
        if member.is_function or "property" in member.labels or name.endswith("_")
    ]


def text_of(member):
    return member.docstring.value if member.docstring else ""


def test_every_class_function_and_method_has_an_example(source):
    owners = [source[name] for name in NAMES]
    methods = [each for owner in owners for each in public_members(owner) if each.is_function]
    assert "skets.ETSForecaster.predict" in [each.path for each in methods]
    assert [each.path for each in owners + methods if ">>>" not in text_of(each)] == []


@pytest.mark.parametrize("name", UNCOLLECTED)
def test_the_examples_that_pytest_does_not_collect_run(source, name):
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner(verbose=False)
    for member in source[name].members.values():
        runner.run(parser.get_doctest(text_of(member), {}, member.path, None, 0))
    pyplot.close("all")
    assert runner.failures == 0


def entry(pages, path):
    """Return the HTML from the heading of a name to the next heading."""
    found = re.search(rf'<h\d id="{re.escape(path)}".*?(?=<h\d|</article>)', pages, re.DOTALL)
    assert found, f"{path} is not in the reference"
    return found[0]


def described(html):
    """Return the names that head an item in a list of parameters."""
    return set(re.findall(r"\w+", " ".join(re.findall(r"<b><code>(.*?)</code></b>", html))))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    from mkdocs.commands.build import build
    from mkdocs.config import load_config

    folder = tmp_path_factory.mktemp("site")
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder), strict=False))
    return {
        page.relative_to(folder).as_posix(): page.read_text("utf-8")
        for page in folder.rglob("*.html")
    }


def test_the_reference_has_every_name_parameter_and_fitted_value(site, source):
    pages = "".join(html for name, html in site.items() if name.startswith("reference/"))
    for name in NAMES:
        for path in (f"skets.{name}", *(each.path for each in public_members(source[name]))):
            assert "<p>" in entry(pages, path), f"{path} has no description"
    for name in skets.__all__:
        named = described(entry(pages, f"skets.{name}"))
        if name in ("HoltWintersForecaster", "ThetaForecaster"):  # they refer to it for the rest
            named |= described(entry(pages, "skets.ETSForecaster"))
        assert set(inspect.signature(getattr(skets, name)).parameters) - named == set(), name
    for kind in (skets.ETSForecaster, skets.HoltWintersForecaster, skets.ThetaForecaster):
        for name in kind().fit(seasonal()).get_fitted_params():
            assert "<p>" in entry(pages, f"skets.{kind.__name__}.{name}_")


def test_the_site_loads_nothing_from_elsewhere_and_draws_its_formulas(site):
    for name, html in site.items():
        assert not re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', html), name
        assert "arithmatex" not in html, name
    assert "<mfrac>" in site["models.html"]


def test_the_gallery_has_every_recipe(site):
    recipes = {page.stem for page in (ROOT / "docs/recipes").glob("*.md")} - {"index"}
    assert set(re.findall(r'href="([\w-]+).html">[^<]*<img', site["recipes/index.html"])) == recipes
