"""Run the examples in the README and in docs/, each page in a scratch folder of its own.

Python blocks must run. In console blocks each `$` line must exit as its comment says (0 by default), and the
lines below it must appear in its output, in order and up to spacing. TOML blocks must be read as files.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {
    **os.environ,
    "MPLBACKEND": "Agg",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}


def examples(page: Path, folder: Path) -> list[tuple[str, list[str]]]:
    """Shell commands, each with the lines it must print. A page's Python blocks run as one script."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    script = "".join(text for language, text in blocks if language == "python")
    (folder / "page.py").write_text(script, encoding="utf-8")
    commands: list[tuple[str, list[str]]] = [("python page.py", [])] if script else []
    for number, (language, text) in enumerate(blocks):
        if language == "toml":
            (folder / f"{number}.toml").write_text(text, encoding="utf-8")
            commands.append(
                (f"replica {'check --file' if '[[claims]]' in text else 'solve --model'} {number}.toml", [])
            )
        elif language == "console":
            commands += [
                (lines[0], lines[1:])
                for lines in (part.splitlines() for part in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:])
            ]
    return commands


def faults(page: Path) -> list[str]:
    links = re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", re.sub(r"`.*?`", "", page.read_text(encoding="utf-8")))
    messages = [f"{page.name}: no file {link}" for link in links if not (page.parent / link).exists()]
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder) / "examples")
        for command, expected in examples(page, Path(folder)):
            done = subprocess.run(
                command, shell=True, cwd=folder, env=ENVIRONMENT, capture_output=True, encoding="utf-8"
            )
            printed = (" ".join(line.split()) for line in done.stdout.splitlines())
            missing = [line for line in expected if not any(row.startswith(" ".join(line.split())) for row in printed)]
            if missing or done.returncode != int(command.partition("# exits with ")[2] or 0):
                messages.append(
                    f"{page.name}: {command}\nexit {done.returncode}, "
                    f"missing {missing[:1]}\n{done.stdout[-1500:]}{done.stderr[-1500:]}"
                )
    return messages


if __name__ == "__main__":
    pages = [ROOT / "README.md", ROOT / "derivations" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    with ThreadPoolExecutor(2) as pool:
        problems = [fault for messages in pool.map(faults, pages) for fault in messages]
    print("\n\n".join(problems) or f"The examples and links of {len(pages)} pages hold.")
    sys.exit(bool(problems))
