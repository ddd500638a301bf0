"""The docstrings have examples that run, and the site's reference has every public name."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import skets
from skets.evaluation.result import BacktestResult
from skets.forecasters.attributes import FittedParameter
from skets.forecasters.distribution import ForecastDistribution
from skets.report.summary import Summary
from tests.support import ROOT, seasonal

PUBLIC = [getattr(skets, name) for name in skets.__all__]
RESULTS = [BacktestResult, ForecastDistribution, Summary]
FOR_OTHER_LIBRARIES = {"get_test_params", "to_str"}


def own_members(owner):
    """Return the public members that skets defines. skpro wraps some, so each class is read."""
    classes = [each for each in inspect.getmro(owner) if each.__module__.startswith("skets")]
    return {
        name: member
        for each in reversed(classes)
        for name, member in vars(each).items()
        if not name.startswith("_") and name not in FOR_OTHER_LIBRARIES
    }


def methods(owner):
    members = own_members(owner).values() if inspect.isclass(owner) else ()
    return [member for member in members if inspect.isfunction(member)]


@pytest.mark.parametrize("owner", PUBLIC + RESULTS, ids=lambda each: each.__name__)
def test_every_class_function_and_method_has_an_example(owner):
    lacking = [each for each in (owner, *methods(owner)) if ">>>" not in (each.__doc__ or "")]
    assert lacking == []


# A class that names "skets" as its module is collected there by --doctest-modules, but without its
# own members, which name another module.
UNCOLLECTED = {
    f"{owner.__name__}.{name}": member.__doc__
    for owner in PUBLIC
    if owner.__module__ == "skets"
    for name, member in vars(owner).items()
    if isinstance(member, property) or inspect.isfunction(member)
    if ">>>" in (member.__doc__ or "")
}


@pytest.mark.parametrize("name", UNCOLLECTED)
def test_an_example_that_pytest_does_not_collect_runs(name):
    example = doctest.DocTestParser().get_doctest(UNCOLLECTED[name], {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    pyplot.close("all")
    assert attempted
    assert not failed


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
    build = pytest.importorskip("mkdocs.commands.build").build
    from mkdocs.config import load_config

    folder = tmp_path_factory.mktemp("site")
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder), strict=False))
    return {
        page.relative_to(folder).as_posix(): page.read_text("utf-8")
        for page in folder.rglob("*.html")
    }


def test_the_reference_has_every_name_parameter_and_fitted_value(site):
    pages = "".join(html for name, html in site.items() if name.startswith("reference/"))
    of_ets = described(entry(pages, "skets.ETSForecaster"))
    for owner in PUBLIC:
        path = f"skets.{owner.__name__}"
        named = described(entry(pages, path))
        if owner in (skets.HoltWintersForecaster, skets.ThetaForecaster):
            named |= of_ets  # they refer to it for the parameters that they share
        assert set(inspect.signature(owner).parameters) - named == set(), path
        if inspect.isclass(owner):
            for name, member in own_members(owner).items():
                if isinstance(member, FittedParameter | property) or inspect.isfunction(member):
                    assert "<p>" in entry(pages, f"{path}.{name}")
    for kind in (skets.ETSForecaster, skets.HoltWintersForecaster, skets.ThetaForecaster):
        for name in kind().fit(seasonal()).get_fitted_params():
            assert "<p>" in entry(pages, f"skets.{kind.__name__}.{name}_")
    for owner in RESULTS:
        for method in methods(owner):
            assert entry(pages, f"{owner.__module__}.{owner.__name__}.{method.__name__}")


def test_the_site_loads_nothing_from_elsewhere_and_draws_its_formulas(site):
    for name, html in site.items():
        assert not re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', html), name
        assert "arithmatex" not in html, name
    assert "<mfrac>" in site["models.html"]


def test_the_gallery_has_every_recipe(site):
    recipes = {page.stem for page in (ROOT / "docs/recipes").glob("*.md")} - {"index"}
    assert set(re.findall(r'href="([\w-]+).html">[^<]*<img', site["recipes/index.html"])) == recipes
