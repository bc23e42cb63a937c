import difflib

import pytest
import yaml

import udaan_jax as uj
from tests.files.firmware.samples import CRAZYFLIES
from udaan_jax._core import dotted
from udaan_jax.control import CrazyflieMellingerController, CrazyfliePIDController
from udaan_jax.files.firmware import yaml_tree

LEE = "all:\n  firmware_params:\n    ctrlLee:\n      Kpos_Px: 8\n"


@pytest.fixture(scope="module")
def model():
    return uj.presets.crazyflie()


def changed(law, **values):
    return dotted.put_all(law, {name: dotted.converted(law, name, x) for name, x in values.items()})


@pytest.mark.parametrize(
    ("number", "kind"),
    [
        (1, CrazyfliePIDController),
        (2, CrazyflieMellingerController),
        (5, uj.CrazyflieLeeController),
    ],
)
def test_the_file_chooses_the_law(model, saved, number, kind):
    file = saved(f"robots: {{7: {{firmware_params: {{stabilizer: {{controller: {number}}}}}}}}}")
    law = uj.load_parameters(file, model, robot="7")
    assert type(law) is kind
    assert law.parameters() == kind(model).parameters()

    tuned = changed(law, **{name: 0.9 * getattr(law, name) for name in law.tunable()})
    again = uj.load_parameters(saved(uj.export(tuned, "crazyflie", against=file), "new"), model)
    assert again.parameters() == tuned.parameters()


def test_gains_of_a_law_that_is_not_chosen_are_named(model, saved):
    with pytest.warns(UserWarning, match=r"ctrlLee\.Kpos_Px would have no effect"):
        law = uj.load_parameters(saved(LEE + "    stabilizer: {controller: 2}"), model)
    assert type(law) is CrazyflieMellingerController
    with pytest.raises(ValueError, match=r"3 \(INDI\), which is not simulated"):
        uj.load_parameters(saved(LEE + "    stabilizer: {controller: 3}"), model)


@pytest.mark.parametrize(
    "text",
    [
        LEE.replace("Kpos_Px: 8", "Kpos_Dx: 5") + LEE,
        LEE.replace("Kpos_Px: 8", "Kpos_Dx: 5") + "    ctrlLee: {Kpos_Px: 8}",
        LEE + "      Kpos_Dx: 5\n      Kpos_Dx: 4",
        LEE + "      kpos_dx: 5",
        LEE + '      Kpos_Dx: "5"',
        LEE + "      Kpos_Dx: 5,5",
        LEE + "      Kpos_Dx: 05",
        LEE + "    Kpos_Dx: 5",
        LEE + "    ctrllee: {Kpos_Dx: 5}",
        LEE + "    stabilizer: {Kpos_Dx: 5}",
        LEE + "  ctrlLee: {Kpos_Dx: 5}",
        LEE + "firmware_params: {ctrlLee: {Kpos_Dx: 5}}",
        LEE + "robots: {cf1: {firmware_parameters: {ctrlLee: {Kpos_Dx: 5}}}}",
        LEE + "robots: {firmware_params: {ctrlLee: {Kpos_Dx: 5}}}",
        LEE + "robots: {cf1: {firmware_params: {ctrlLee: [{Kpos_Dx: 5}]}}}",
    ],
)
def test_a_gain_that_the_firmware_would_never_get_is_named(model, saved, text):
    with pytest.warns(UserWarning, match=r"(?i)line \d+: .*Kpos_Dx"):
        law = uj.load_parameters(saved(text), model)
    assert (law.Kpos_Px, law.Kpos_Dx) == (8, 4)


def test_counts_must_be_whole_numbers(model, saved):
    text = "all: {firmware_params: {posCtlPid: {xKp: 3, thrustBase: 40000.0}}}"
    with pytest.warns(UserWarning, match="thrustBase never reaches.*whole number"):
        assert uj.load_parameters(saved(text), model).thrustBase == 36000
    text = uj.export(CrazyfliePIDController(model, thrustBase=40000.4), "crazyflie")
    assert "thrustBase: 40000 " in text


def test_anchors_merges_and_other_laws_draw_no_warning(model, saved):
    text = """
soft: &soft {Kpos_Px: 5, Kpos_Dx: !!float 3}
all:
  firmware_params:
    ctrlLee: {<<: *soft, Kpos_Px: 6e0, Kpos_I_limit: 2}
    ctrlLee.KR_x: 0.005
    ctrlLeeP: {Kpos_Px: 17}
"""
    law = uj.load_parameters(saved(text), model)
    assert (law.Kpos_Px, law.Kpos_Dx, law.KR_x) == pytest.approx((6, 3, 0.005))


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES + "robots: {cf1: {type: *a12}}", "over 100,000 entries"),
        ("a: &a [*a]", "no finished anchor"),
        ("x: !!bool abc", "tag !!bool at line 5"),
        ("x: !!timestamp 9", "tag !!timestamp"),
        ("? [a]\n: 1", "not a name"),
        ("<<: 3", "merges no table"),
        ("---\nall: {}", "second document"),
        ("#" * 2**20, "over the limit of 1 MB"),
    ],
    ids=lambda x: x[:20],
)
def test_hostile_yaml_is_refused(model, saved, text, message):
    with pytest.raises(ValueError, match=message):
        uj.load_parameters(saved(LEE + text), model)


@pytest.mark.parametrize(
    ("whose", "path"), [("robot", ("robots", "cf1")), ("robot_type", ("robot_types", "cf21"))]
)
def test_the_users_file_comes_back_with_only_additions(model, saved, whose, path):
    file = saved(CRAZYFLIES)
    law = changed(uj.load_parameters(file, model), Kpos_Px=9.5, J_x=2e-5)
    text = uj.export(law, "crazyflie", against=file, **{whose: path[1]})
    assert not [x for x in difflib.ndiff(CRAZYFLIES.split("\n"), text.split("\n")) if x[0] == "-"]
    document = yaml.safe_load(text)
    lee = document[path[0]][path[1]].pop("firmware_params")["ctrlLee"]
    assert (lee["Kpos_Px"], lee["J_x"], "mass" in lee) == (9.5, 2e-5, False)
    assert document == yaml.safe_load(CRAZYFLIES)
    assert "Kpos_Px: 9.5  # was 8.0" in text


def test_robots_of_one_type_get_the_change_together_and_a_second_replaces_its_heading(model, saved):
    text = CRAZYFLIES
    for gain in (9.5, 11):
        file = saved(text)
        law = changed(uj.load_parameters(file, model), Kpos_Px=gain)
        text = uj.export(law, "crazyflie", against=file)
    assert text.count("Written by") == text.count("every robot of the type cf21") == 1
    assert text.count("# The lab's fleet") == 1
    kind = yaml.safe_load(text)["robot_types"]["cf21"]
    assert kind["firmware_params"]["ctrlLee"]["Kpos_Px"] == 11


@pytest.mark.parametrize("line", ["Kpos_Px:11.0", "Kpos_Px = 11.0", "Kpos_Px 11.0"])
def test_a_gain_that_yaml_reads_as_text_is_told(model, saved, line):
    text = "all:\n  firmware_params:\n    stabilizer: {controller: 5}\n    ctrlLee:\n      " + line
    with pytest.warns(UserWarning, match="line 5: Kpos_Px never reaches.*colon and a space"):
        uj.load_parameters(saved(text), model)


def test_every_robot_and_every_lost_gain_counts(model, saved):
    fleet = "robots:\n" + "".join(f"  cf{k}: {{}}\n" for k in range(1500))
    last = "  last: {firmware_params: {ctrlLee: {Kpos_Px: 9}}}"
    with pytest.raises(ValueError, match="different gains"):
        uj.load_parameters(saved(LEE + fleet + last), model)
    names = uj.CrazyflieLeeController.gains()
    with pytest.warns(UserWarning, match="never reaches") as told:
        uj.load_parameters(saved(LEE + "".join(f"    {name}: 1\n" for name in names)), model)
    assert len(told) == len(names)


@pytest.mark.parametrize(
    "robot",
    [
        "\n",
        " {}\n",
        " {type: a, firmware_params: {ctrlLee: {Kpos_Px: 8, KR_x: 0.005}}}\n",
        "\n    firmware_params:\n    uri: radio\n",
        "\n    firmware_params: ~\n",
        "\n    firmware_params: *shared\n",
        "\n    <<: {firmware_params: *shared}\n",
        "\n    firmware_params:\n      ctrlLee.Kpos_Px: 8  # mine\n",
        "\n    notes: |\n      two\n      lines\n",
        "\n    position:\n    - 0\n    - 1\n",
    ],
)
def test_every_style_of_yaml_is_edited_rightly(model, saved, robot):
    start = "all: {firmware_params: &shared {ctrlLee: {Kpos_Px: 8, KR_x: 0.005}}}\n"
    file = saved(f"{start}robots:\n  cf1:{robot}  cf2: {{}}\n")
    law = changed(uj.load_parameters(file, model), Kpos_Px=9.5)
    text = uj.export(law, "crazyflie", against=file, robot="cf1")
    assert yaml.safe_load(text)["all"] == yaml.safe_load(start)["all"]
    first, second = (uj.load_parameters(saved(text), model, robot=x) for x in ("cf1", "cf2"))
    assert (first.Kpos_Px, first.KR_x, second.Kpos_Px) == pytest.approx((9.5, 0.005, 8))


def test_a_change_that_would_spread_or_be_hidden_is_refused(model, saved):
    own = "{type: a, firmware_params: &own {ctrlLee: {Kpos_Px: 8}}}"
    file = saved(
        f"robots: {{cf1: {own}, cf2: {{firmware_params: *own}}}}\nrobot_types: {{a: {{}}}}"
    )
    law = changed(uj.load_parameters(file, model), Kpos_Px=9.5)
    with pytest.raises(ValueError, match="an alias shares it"):
        uj.export(law, "crazyflie", against=file, robot="cf1")
    with pytest.raises(ValueError, match=r"cf1 sets ctrlLee\.Kpos_Px itself"):
        uj.export(law, "crazyflie", against=file, robot_type="a")
    with pytest.raises(ValueError, match="Say which gets these gains"):
        uj.export(law, "crazyflie", against=file)


def test_undoing_goes_back_to_the_law_that_was_flown(model, saved):
    file = saved("all: {firmware_params: {stabilizer: {controller: 2}}}")
    law = uj.CrazyflieLeeController(model)
    for undo, number in [(False, 5), (True, 2)]:
        document = yaml.safe_load(uj.export(law, "crazyflie", against=file, undo=undo))
        assert document["all"]["firmware_params"]["stabilizer"] == {"controller": number}


def test_the_mass_and_the_build_are_said():
    law = uj.CrazyflieLeeController(
        uj.presets.crazyflie(mass=0.029, payload_mass=0.005), build="cf2"
    )
    text = uj.export(law, "crazyflie").replace("\n# ", " ")
    assert "ctrlLee.mass is 0.034 kg. The vehicle is 0.029 kg alone" in text
    assert "that of the build cf2" in text


def test_a_large_fleets_file_is_not_read_again_for_each_gain(model, saved, monkeypatch):
    file = saved(CRAZYFLIES)
    law = uj.load_parameters(file, model)
    tuned = changed(law, **{name: 0.9 * getattr(law, name) for name in law.tunable()})
    texts, parse = [], yaml_tree.parse
    monkeypatch.setattr(yaml_tree, "parse", lambda *given: texts.append(given) or parse(*given))
    text = uj.export(tuned, "crazyflie", against=file, robot="cf1")
    assert len(texts) < 10 < len(law.tunable())
    gains = yaml.safe_load(text)["robots"]["cf1"]["firmware_params"]["ctrlLee"]
    assert list(gains)[: len(law.tunable())] == list(law.tunable())
