"""The manual against the product. tests/examples.py says how its examples are written.

`REWRITE_DOCS=1 pytest tests/test_docs.py` replaces each wrong output with the real one.
"""

import os
import re
from dataclasses import fields

import click
import pytest

import goesreg
from goesreg.errors import ReasonCode
from goesreg.results import Result
from tests.cli.test_contract import commands
from tests.examples import FENCE, REAL_FOLDERS, ROOT, Block, Reader, agree, blocks_in, parse

PAGES = {path.stem: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
FLAGS = {flag for _, c in commands() for p in c.params for flag in p.opts if flag.startswith("-")}


def text_of(page):
    return PAGES[page].read_text("utf-8")


def prose_of(page):
    return FENCE.sub("", text_of(page))


def examples_of(page, real):
    blocks = (block for block in blocks_in(text_of(page)) if block.runs or block.saved_as)
    return [block for block in blocks if ("real" in block.marks) == real]


def follow(page, real):
    reader, text, pieces, end = Reader(), text_of(page), [], 0
    for block in examples_of(page, real):
        pieces += [text[end : block.span[0]], reader.follow(block)]
        end = block.span[1]
    true = "".join(pieces) + text[end:]
    if os.environ.get("REWRITE_DOCS"):
        PAGES[page].write_text(true, "utf-8")
    assert text_of(page) == true, "REWRITE_DOCS=1 shows the real output on the page"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page, real=False)])
def test_examples(folder, page):
    follow(page, real=False)


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page, real=True)])
def test_examples_on_real_files(folder, data, page):
    for name, source in REAL_FOLDERS.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).symlink_to(data / source)
    follow(page, real=True)


@pytest.mark.parametrize("page", PAGES)
def test_what_cannot_be_run_is_parsed(page):
    for block in blocks_in(text_of(page)):
        if block.language.startswith("{"):  # a directive, which the Sphinx build checks
            continue
        assert set(block.marks) <= {"real", "unrun", f"file={block.saved_as}"}
        if not block.runs:
            parse(block)


def test_the_examples_in_the_help_run_and_print_the_keys_that_the_reference_lists(run, folder):
    table = re.search(r"(?s)\| Command \| Keys \|.*?\n\n", text_of("commands"))[0]
    listed = dict(re.findall(r"(?m)^\| `([a-z -]+)` \| (.*) \|$", table))
    helps = [command.help for name, command in commands() if name]
    examples = [line for text in helps for line in re.findall(r"(?m)^ +goesreg (.*)", text)]
    # Each is run after those that make its input, and the larger sample comes last.
    order = {"batch": 0, "model fit": 1, "sample": 3}
    examples.sort(key=lambda line: order.get(command_of(line), 2))
    for line in ("sample scene --size 96x128", "batch scene -o none --dry-run", *examples):
        name = command_of(line) + " --dry-run" * ("--dry-run" in line)
        writes = name not in ("info", "estimate", "status", "model predict")
        printed = run(*line.split(), "--json", *["--overwrite"] * writes).records
        assert set(printed[-1]) == keys_in(listed[name], listed), line


def command_of(line):
    return re.match(r"(model )?\w+", line)[0]


def keys_in(cell, listed):
    """A cell lists keys; "`shift` keys" stands for all of that command's."""
    words = re.findall(r"`(\w+)`( keys)?", cell)
    return {key for w, whole in words for key in (keys_in(listed[w], listed) if whole else [w])}


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("2   -1.168  written at 12:00", True),
        ("2 -1.166 written at 13:15", True),
        ("2 -1.171 written at 12:00", False),
        ("2 +1.167 written at 12:00", False),
        ("3 -1.167 written at 12:00", False),
        ("2 -1.167 refused at 12:00", False),
        ("2 -1.167 written at 12:00\nand more", False),
    ],
)
def test_outputs_are_compared_by_words_and_figures(printed, same):
    assert agree("2 -1.167 written at …", printed) == same


def test_a_wrong_example_is_noticed(folder):
    def block(language, text):
        return Block(language, (), text, (0, 0))

    assert Reader().follow(block("pycon", ">>> 1 + 1\n3\n")) == ">>> 1 + 1\n2\n"
    timed = "$ date -u; echo b\n… UTC …\na\n"
    assert Reader().follow(block("console", timed)).endswith("… UTC …\nb\n")
    with pytest.raises(AssertionError, match="no such file"):
        Reader().follow(block("console", "$ goesreg info absent.tif\n"))
    with pytest.raises(click.NoSuchOption):
        parse(block("text", "* * * * * /opt/bin/goesreg batch in -o out --hurry | cat\n"))


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        path = PAGES[page].parent / name if name else PAGES[page]
        assert path.exists(), name
        assert not anchor or anchor in anchors_of(path.stem), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    unlisted = {page for page in PAGES if not re.search(rf"[(/]{page}\.md\)", text_of("README"))}
    assert unlisted == {"README", "index", "changelog", "contributing"}  # these only include files


@pytest.mark.parametrize("page", PAGES)
def test_flags_and_names_in_the_prose_exist(page):
    for code in re.findall(r"`([^`]+)`", prose_of(page)):
        if code.startswith(("--", "goesreg ")):
            assert set(re.findall(r"(?<!\S)--[a-z-]+", code)) <= FLAGS | {"--help"}, code
        if name := re.fullmatch(r"goesreg\.(\w+)(\(.*)?", code):
            assert name[1] in ("__all__", *goesreg.__all__), code


def test_the_reference_names_every_command_key_and_public_name():
    text = text_of("commands")
    assert [n for n, _ in commands() if f"`{' '.join(n)}" not in text] == []
    assert [key.name for key in fields(Result) if f"`{key.name}`" not in text] == []
    assert [name for name in goesreg.__all__ if f"`{name}" not in text_of("python")] == []
    assert {*re.findall(r"auto\w+:: (\w+)", text_of("api")), "__version__"} == {*goesreg.__all__}


def test_the_architecture_page_names_modules_that_exist():
    paths = [
        ROOT / "goesreg" / name for name in re.findall(r"`(\w+/[\w/]*)`", text_of("architecture"))
    ]
    assert [path for path in paths if not (path.exists() or path.with_suffix(".py").exists())] == []


def test_every_option_has_help_for_the_command_reference():
    options = (p for _, c in commands() for p in c.params if isinstance(p, click.Option))
    assert [option.opts for option in options if not option.help] == []


def test_every_reason_code_is_documented_once():
    documented = re.findall(r"(?m)^\| `(\w+)` \|", text_of("errors"))
    assert sorted(documented) == sorted(ReasonCode)


def test_the_time_series_example_has_at_most_ten_lines():
    blocks = blocks_in(text_of("python-tutorial"))
    (example,) = (block.text for block in blocks if "open_mfdataset" in block.text)
    assert ".plot(" in example
    assert len(example.splitlines()) <= 10
