"""The manual is true: its first pages run as they stand, and its links and keys are whole."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import closing
from itertools import pairwise

import pytest

from analyzer.configure import make_settings
from analyzer.sources.taps.base import TapOptions
from analyzer.sources.taps.spec import make_taps
from analyzer.ui.help import _EVERYWHERE, _REPLAY, keys_of
from analyzer.ui.session import Session
from analyzer.ui.views import VIEWS
from tests.cli.process import BUSTAP
from tests.sources.taps.rig import Terminal
from tests.support import ROOT, needs_pty
from tests.ui.rig import using
from tests.ui.test_process import ON_TERMINAL, Command
from tests.writers.wireshark.conftest import Desk

README, DOCS = ROOT / "README.md", ROOT / "docs"
WALKTHROUGH = DOCS / "walkthrough.md"
PAGES = sorted(DOCS.rglob("*.md"))
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)

STAND_INS = {"serial": "sim:modbus", "can": "sim:canopen"}
# What they read has a fault. Every other command must exit with 0.
EXITS_WITH_1 = {
    "bustap diagnose captures/modbus-sick.pcapng",
    "bustap diagnose dead.pcapng",
    "bustap audit captures/rrg-faults.pcapng --report timing.html",
}


def text_of(page):
    return page.read_text(encoding="utf-8")


def sections_of(page):
    """The text under each heading of the first two levels."""
    _, *parts = re.split(r"^##? (.*)\n", text_of(page), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def commands_in(section):
    """Each command's words, with the output that is shown for it, or None."""
    for language, body in BLOCK.findall(section):
        if language == "sh":
            yield from ((shlex.split(line, comments=True), None) for line in body.splitlines())
        elif language == "console":
            assert body.startswith("$ ")
            for run in re.split(r"^\$ ", body, flags=re.M)[1:]:
                line, _, shown = run.partition("\n")
                yield shlex.split(line), shown
        else:
            assert language == "text", "a block holds commands (sh, console) or a screen (text)"


def without_hardware(arguments):
    """The same arguments, with simulated taps and a short run."""
    for before, word in pairwise(["", *arguments]):
        if before == "-i":
            make_taps([word], TapOptions())  # Checks the spelling, and opens nothing.
            yield STAND_INS[word.partition(":")[0]]
        else:
            yield "2" if before == "--duration" else word


def check_setup(words):
    """Installing is too slow to do here, so only the names are checked."""
    project = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]
    makefile = text_of(ROOT / "Makefile")
    match words:
        case ["make", target]:
            assert f"\n{target}:" in makefile
        case [".", script]:
            assert f"\nVENV := {script.removesuffix('/bin/activate')}\n" in makefile
        case ["pipx", "install", what] if found := re.fullmatch(r"\.(?:\[(.+)\])?", what):
            extras = found[1].split(",") if found[1] else []
            assert set(extras) <= set(project["optional-dependencies"])
        case _:
            pytest.fail(f"this test does not know how to run: {shlex.join(words)}")


def open_and_quit(desk, arguments):
    with (
        closing(Terminal()) as wire,
        subprocess.Popen(
            [sys.executable, "-c", ON_TERMINAL, *arguments],
            stdin=wire.near,
            stdout=wire.near,
            stderr=wire.near,
            cwd=desk.home,
            env=desk.environment | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
            start_new_session=True,
        ) as process,
    ):
        try:
            command = Command(wire, process)
            # The pane of fields shows this once a packet has come.
            command.shows(b" bytes on ")
            wire.send(b"q")
            assert command.status() == 0
        finally:
            process.kill()


def check_run(desk, command, words, shown):
    done = desk.run(*command)
    assert done.returncode == (1 if shlex.join(words) in EXITS_WITH_1 else 0), done.stderr
    if shown is not None:
        # A line with only an ellipsis stands for any lines.
        parts = re.split(r"^…\n", shown, flags=re.M)
        pattern = r"(?:.*\n)+".join(map(re.escape, parts))
        assert re.fullmatch(pattern, done.stdout), f"{shlex.join(words)} printed:\n{done.stdout}"


@needs_pty
@pytest.mark.parametrize(
    "section",
    [
        pytest.param(section, id=f"{page.stem}: {heading}")
        for page in (README, WALKTHROUGH)
        for heading, section in sections_of(page).items()
        if "```" in section
    ],
)
def test_the_commands_do_what_is_shown(section, tmp_path):
    desk = Desk(tmp_path)
    shutil.copytree(ROOT / "captures", tmp_path / "captures")
    commands = list(commands_in(section))
    assert commands
    for words, shown in commands:
        match words:
            case ["bustap", first, *_] if first in ("demo", "-i") or first.endswith(".pcapng"):
                assert shown is None
                open_and_quit(desk, list(without_hardware(words[1:])))
            case ["bustap", *arguments]:
                check_run(desk, [*BUSTAP, *without_hardware(arguments)], words, shown)
            case ["tshark", "-r", *_]:
                if not shutil.which("tshark"):
                    pytest.skip("tshark is not installed")
                check_run(desk, words, words, shown)
            case _:
                check_setup(words)
        for option, name in pairwise(words):
            if option in ("-w", "--report"):
                assert (tmp_path / name).stat().st_size


async def test_the_walkthroughs_keys_lead_to_its_screen():
    (screen,) = [body for kind, body in BLOCK.findall(text_of(WALKTHROUGH)) if kind == "text"]
    async with using(str(ROOT / "captures" / "modbus-faults.pcapng"), size=(80, 24)) as user:
        await user.sees("220 packets")
        await user.press("e")
        await user.is_on(24)
        await user.sees("modbus.byte_gap", "Limit:")
        await user.press("slash", *"frame.errors", "enter")
        await user.sees(*screen.splitlines())


def links_in(page):
    """The file and the anchor of each link that stays within the project."""
    for link in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", text_of(page))):
        if not link.startswith(("http://", "https://")):
            name, _, anchor = link.partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere():
    broken = [
        f"{page.relative_to(ROOT)}: {target.name}#{anchor}"
        for page in (README, ROOT / "captures" / "README.md", *PAGES)
        for target, anchor in links_in(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page_and_the_table_of_protocols_every_protocol():
    protocols = DOCS / "protocols" / "README.md"
    listed = {ROOT / name for name in re.findall(r"\((docs/\S+?)\)", sections_of(README)["Docs"])}
    listed |= {target for target, _ in links_in(protocols) if target.parent == protocols.parent}
    assert set(PAGES) - listed == set()


def test_the_key_map_has_every_key_of_the_help():
    session = Session(make_settings())
    in_help = {view.TITLE: keys_of(view(session)) for view in VIEWS}
    in_help |= {"Everywhere": _EVERYWHERE, "Replay": _REPLAY}
    sections = sections_of(DOCS / "keys.md")
    # The help explains these signs among the keys, and views.md explains them in the manual.
    signs = {"✗", "△", "underlined", "→", "0", "1", "·", "-"}
    # The page's opening gives the keys that move through any list.
    missing = [
        (title, key)
        for title, rows in in_help.items()
        for keys, _ in rows
        if not set(keys.split()) <= signs
        for key in keys.split()
        if f"`{key}`" not in sections.get(title, "") + sections["Keys"]
    ]
    assert missing == []
