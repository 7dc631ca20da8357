"""A campaign runs its own solver or none, wherever the folders have gone."""

import json
import shutil

import pytest
from toy import Toy

from hpcrobust import InputError, Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign, point_to_study
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Row


def begin(study, folder):
    with edit_campaign(folder, study) as campaign:
        campaign.store.commit([Row(0, "simulator", {"x": 0, "u": 0}, "proposed", "done", {"f": 1})])
    return folder


def found(folder):
    layout = Layout(folder)
    return Manifest.read(layout).runnable_study(layout).directory


def assert_refused(folder, words):
    with pytest.raises(InputError, match=rf"{words}.* add --study FOLDER"):
        found(folder)
    assert len(Campaign.read(folder).rows) == 1


@pytest.fixture
def inside(toy):
    """A campaign in the folder of its study."""
    return begin(Study.from_file(toy.write().study), toy.folder)


@pytest.fixture
def apart(toy, tmp_path):
    return begin(Study.from_file(toy.write().study), tmp_path / "campaign")


def test_a_study_that_has_moved_is_asked_for(toy, apart, tmp_path):
    moved = toy.directory.rename(tmp_path / "moved")
    assert_refused(apart, "toy/study.toml, which has gone")
    toy.directory.mkdir()
    assert_refused(apart, "which has gone")
    for wrong, words in {tmp_path: "holds no study.toml", moved / "a.toml": "no such file"}.items():
        with pytest.raises(InputError, match=words):
            point_to_study(apart, wrong)
    point_to_study(apart, moved)
    assert found(apart) == moved
    renamed = (moved / "study.toml").rename(moved / "bracket.toml")
    point_to_study(apart, renamed)
    assert Campaign.read(apart).study.source == renamed


def test_a_project_may_be_renamed_or_copied_whole(toy, inside, tmp_path):
    copy = shutil.copytree(toy.directory, tmp_path / "copy")
    assert found(copy / inside.name) == copy
    renamed = toy.directory.rename(tmp_path / "renamed")
    (renamed / "solver.py").write_text("# mended")
    assert found(renamed / inside.name) == renamed


def test_a_campaign_that_has_moved_alone_finds_its_study(toy, inside, tmp_path):
    assert found(inside.rename(tmp_path / "moved")) == toy.directory


def test_another_study_beside_the_campaign(toy, inside, tmp_path):
    other = Toy(tmp_path / "other").write(constants={"mesh": 5})
    inside.rename(other.folder)
    assert_refused(other.folder, "other/study.toml now seems to be another: .*constants.mesh")
    assert Campaign.read(other.folder).study.directory == toy.directory
    point_to_study(other.folder, toy.study)
    assert found(other.folder) == toy.directory


def test_another_solver_in_the_studys_place(toy, apart, tmp_path):
    toy.directory.rename(tmp_path / "moved")
    other = Toy(toy.directory).write("f = 2")
    for options in ([], ["--study", other.study]):
        assert "solver.py: changed" in other.command("resume", apart, *options, status=2).stderr


def test_the_solver_is_enough_without_the_study_file(toy, apart):
    toy.study.unlink()
    assert found(apart) == toy.directory


def test_format_1_has_only_paths_and_checksums_to_go_by(toy, inside, tmp_path):
    manifest = json.loads((inside / "campaign.json").read_text()) | {"format_version": 1}
    del manifest["directory_inode"]
    (inside / "campaign.json").write_text(json.dumps(manifest))
    other = Toy(tmp_path / "other").write(constants={"mesh": 5})
    inside.rename(other.folder)
    assert_refused(other.folder, "seems to be another")
    shutil.rmtree(toy.directory)
    assert found(other.folder) == other.directory


def test_a_study_made_in_python_needs_its_folder_only_for_files(toy, tmp_path):
    tables = toy.write().tables
    with_files = begin(Study.from_dict(tables, toy.directory), tmp_path / "a")
    tables["simulator"] = {"python": "installed.package:solve", "outputs": ["f"]}
    without = begin(Study.from_dict(tables, toy.directory), tmp_path / "b")
    shutil.rmtree(toy.directory)
    assert_refused(with_files, "which has gone")
    assert found(without) == toy.directory


def test_the_commands_stop_before_any_run_until_they_are_told(toy, tmp_path):
    folder = tmp_path / "campaign"
    toy.write().command("run", toy.study, "--dir", folder, "--budget", 6)
    moved = Toy(toy.directory.rename(tmp_path / "moved"))
    for words in (["resume", folder, "--budget", 8], ["verify", folder]):
        assert "add --study FOLDER/study.toml" in moved.command(*words, status=2).stderr
    assert len(Campaign.read(folder).rows) == len(moved.starts()) == 6
    moved.command("verify", folder, "--study", "study.toml", "--scenarios", 1, status=3)
    assert {row.status for row in Campaign.read(folder).rows[6:]} == {"done"}
