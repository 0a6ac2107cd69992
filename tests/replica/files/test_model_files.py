"""Model and claims files, however they were saved."""

import pytest
from helpers import ROOT

from replica import InputError, Model

MODEL_FILE = 'version = 1\nprior = "gauss-bernoulli(ρ=0.5)"\nchannel = "gaussian"\np = 2\nalpha = 1.6\nlambda = 2\n'


CLAIMS_FILE = 'version = 1\nprior = "gaussian"\n[[claims]]\nclaim = "λ_c = √(5/3)"\nalpha = 1.6\n'


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "code page": lambda text: (
        "# modèle à 1½\n".encode("cp1252") + text.encode().replace(b"\n", " # 表'\n".encode("cp932"))
    ),
    "quoted": lambda text: text.replace("1.6", '"1.6"').replace("= 2", '= "2"').replace("n = 1", 'n = "1"').encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_read_the_same_however_they_were_saved(run_json, tmp_path, form):
    (tmp_path / "model.toml").write_bytes(SAVED_AS[form](MODEL_FILE))
    (tmp_path / "claims.toml").write_bytes(SAVED_AS[form](CLAIMS_FILE))
    expected = Model("gauss-bernoulli(0.5)").solve(alpha="8/5", lam=2, digits=25).rows()
    assert run_json("solve", "--model", tmp_path / "model.toml", "--digits", 25)["solutions"] == expected
    assert run_json("check", "--file", tmp_path / "claims.toml")["claims"][0]["verdict"] == "proved"


def test_flags_override_a_model_file_and_never_overwrite_it(run, run_json, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(MODEL_FILE, encoding="utf-8")
    result = run_json("solve", "--model", path, "--alpha", 3, "--set", "rho=1")
    assert result["solutions"] == Model("gaussian").solve(alpha=3, lam=2).rows()
    assert (
        run("solve", "--model", path, "--csv", path).exit_code == 2 and path.read_text(encoding="utf-8") == MODEL_FILE
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'chanel = "sign"', "did you mean 'channel'"),
        (b"version = 2\np = 2", "upgrade"),
        (b"alpha = 1,6", "decimals with a point"),
        (b'prior = "\xe9"', "save it as UTF-8"),
        (b'# \xe9\nprior = "#\xe9"', "line 2 is not UTF-8"),
        (b"", "empty"),
        (b"prior = 3", "is text"),
        (b"alpha = true", "must be a number"),
        (b"alpha = 1979-05-27", "must be a number"),
        (b'[[species]]\nname = "a"\npriro = "ising"', "did you mean 'prior'"),
        (
            b'[[species]]\nname = "a"\nprior = "ising"\n[[interactions]]\nchannel = "sign"\nspecies = ["a", "b"]',
            "unknown species 'b'",
        ),
    ],
)
def test_bad_model_files(tmp_path, content, message):
    (tmp_path / "model.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Model.from_file(tmp_path / "model.toml")


LONG = "k" * 200_000
DEGREES = [(k + 1, 1) for k in range(10_000)]
SPECIES = '[[species]]\nname = "{}"\nprior = "ising"\n'
INTERACTION = '[[interactions]]\nchannel = "gaussian"\n'
OVERSIZED = {
    "key": (f"{LONG} = 1", "has 200000 characters"),
    "value": (f"prior = '{LONG}'", "has 200002 characters"),
    "repeated table": (f"[{LONG[:40_000]}]\n" * 2, "twice"),
    "dotted key": ("p = 2\n" + "a." * 100_000 + "a = 1", "line 2 has too many dots"),
    "quoted parts": ("x = {" + '"a" . ' * 30_000 + "a = 1}", "too many dots"),
    "dotted table": ("[" + "a." * 100_000 + "a]", "too many dots"),
    "number": ("alpha = 0x" + "f" * 10_000, "too large"),
    "p": (f"p = {[2] * 10_000}", "10000 values of p; give at most 100"),
    "alpha": (f"alpha = {[2] * 10_000}", "10000 values of alpha"),
    "classes": (f"degrees = {list(map(list, DEGREES))}", "10000 classes"),
    "species": ("".join(map(SPECIES.format, range(1000))) + INTERACTION, "1000 tables of species"),
    "interactions": (SPECIES.format("a") + INTERACTION * 1000, "1000 tables of interaction"),
    "name": (SPECIES.format(LONG[:10_000]) + INTERACTION, "10000 characters in the name"),
}


@pytest.mark.parametrize("part", OVERSIZED)
def test_an_oversized_file_gets_a_short_refusal(run, tmp_path, monkeypatch, part):
    content, message = OVERSIZED[part]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(content)
    result = run("solve", "--model", "model.toml")
    assert result.exit_code == 2 and message in result.stderr and len(result.stderr) < 400


def test_too_many_classes_are_refused_in_every_form():
    for degrees in (DEGREES, dict(DEGREES), ",".join(f"{alpha}:{share}" for alpha, share in DEGREES)):
        with pytest.raises(InputError, match="10000 classes of degrees; give at most 1000"):
            Model(degrees=degrees)


def test_dots_in_strings_and_comments_are_not_those_of_a_key(tmp_path):
    name = "a." * 20
    (tmp_path / "model.toml").write_text(f"# {name}\n{SPECIES.format(name)}{INTERACTION}")
    assert Model.from_file(tmp_path / "model.toml").settings["species"][0]["name"] == name


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_examples(run_json, path):
    if "claims" in path.name:
        assert {claim["verdict"] for claim in run_json("check", "--file", path)["claims"]} == {
            "proved",
            "verified",
        }
    else:
        assert run_json("solve", "--model", path, "--digits", 8)["solutions"][-1]["stable"]
