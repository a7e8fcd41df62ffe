"""The installed package against the real daemon, which LABELD names."""

import multiprocessing
import os
import signal
import subprocess
import threading

import geopandas
import grpc
import pandas
import pytest
import shapely

import labeld

TOKEN = "0123456789abcdef"
GEOGRAPHIC = labeld.Settings(zooms=labeld.ZoomRange(min=8, max=8))


class Daemon:
    def __init__(self, directory):
        self.directory, self.address = directory, "127.0.0.1:0"
        (directory / "tokens").write_text(f"{TOKEN} write")
        self.start()

    def start(self):
        command = [os.environ["LABELD"], "serve", "--listen", self.address, "--tokens", "tokens", "--log", "warn"]
        self.process = subprocess.Popen(command, cwd=self.directory, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().split()[-1]

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def daemon(tmp_path):
    daemon = Daemon(tmp_path)
    yield daemon
    daemon.kill()


@pytest.fixture
def client(daemon):
    with labeld.Client(daemon.address, token=TOKEN) as client:
        yield client


def point(key, x, **more):
    return labeld.Feature(id=str(key), point=labeld.Point(x=x), text="Name", **more)


def test_a_geodataframe_in_metres_is_labelled_in_degrees(client):
    shapes = [shapely.Point(10, 50), shapely.box(20, 0, 22, 2), shapely.LineString([(30, 0), (40, 0)]), None]
    columns = {"NAME": ["Town", "Lake", "Road", "Lost"], "people": [9.5, None, 3, 1], "code": ["01", "02", "03", "04"]}
    session = client.session("map", GEOGRAPHIC)
    session.upsert(geopandas.GeoDataFrame(columns, geometry=shapes, crs=4326).to_crs(3857), id="code", weight="people")
    features = {key: label.feature for key, label in session.labels.items()}
    summary = {key: (one.text, round(one.point.x), round(one.point.y), one.weight) for key, one in features.items()}
    assert summary == {"01": ("Town", 10, 50, 9.5), "02": ("Lake", 21, 1, 1), "03": ("Road", 35, 0, 3)}
    with pytest.raises(KeyError, match="population"):
        session.upsert({"type": "Feature", "geometry": shapes[0].__geo_interface__}, weight="population")


def test_a_batch_of_any_size_is_one_revision_and_a_refusal_names_its_field(client):
    session = client.session("map", labeld.Settings())
    assert session.labels == {}
    cargo = {"cargo": labeld.v1.map_pb2.Value(text="x" * 10_000)}
    session.upsert(point(k, 100 * k, properties=cargo) for k in range(2000))
    assert (len(session.labels), session.revision) == (2000, 1)
    with pytest.raises(labeld.Error) as refusal:
        session.upsert([point(0, 0), point(1, 0, weight=-1)])
    assert (refusal.value.code, refusal.value.field) == (grpc.StatusCode.INVALID_ARGUMENT, "edits[1].upsert.weight")
    client.session("map").delete(["0"])
    session.delete(["1"])
    assert (len(session.labels), session.revision) == (1998, 3)


def test_batches_and_a_watch_outlive_the_daemon(daemon, client):
    writer, reader = client.session("map", labeld.Settings()), client.session("map")
    deltas = reader.watch()
    assert next(deltas).revision == 0
    writer.upsert([point("A", 0)])
    assert next(deltas).revision == 1
    daemon.kill()
    threading.Timer(0.5, daemon.start).start()
    assert writer.move({"A": (7, 0)}).revision == 2
    while reader.revision < 2:
        next(deltas)
    assert reader.labels == writer.labels and reader.labels["A"].anchor.x == 7
    deltas.close()


def test_a_wrong_token_is_not_tried_again(daemon):
    with pytest.raises(labeld.Error, match="token"):
        labeld.Client(daemon.address, token="wrong").session("map")


def test_forked_children_each_write(client):
    session = client.session("map", labeld.Settings())
    session.upsert([point("parent", 0)])
    children = [
        multiprocessing.get_context("fork").Process(target=session.upsert, args=([point(k, 500 * k)],), daemon=True)
        for k in (1, 2, 3)
    ]
    for child in children:
        child.start()
        child.join(60)
    assert [child.exitcode for child in children] == [0, 0, 0]
    session.refresh()
    assert set(session.labels) == {"parent", "1", "2", "3"}


def write_from_a_child(address, number):
    with labeld.Client(address, token=TOKEN) as client:
        client.session("map", labeld.Settings()).upsert([point(number, 500 * number)])


def test_spawned_children_write_while_a_thread_watches(daemon, client):
    session = client.session("map", labeld.Settings())

    def watch():
        for _ in session.watch():
            if len(session.labels) == 3:
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    spawn = multiprocessing.get_context("spawn")
    children = [spawn.Process(target=write_from_a_child, args=(daemon.address, k), daemon=True) for k in (1, 2, 3)]
    for child in children:
        child.start()
        child.join(60)
    watcher.join(60)
    assert [child.exitcode for child in children] == [0, 0, 0]
    assert set(session.labels) == {"1", "2", "3"}


def test_a_table_is_read_as_the_command_line_reads_a_file(daemon, client, tmp_path):
    shapes = [shapely.Point(10, 50), shapely.Polygon([(177, -17), (-179, -17), (-179, -15), (177, -15)])]
    columns = {"id": [1.0, 2.0], "name": ["Town", "Isle"], "population": [-99, 5], "priority": [2, None]}
    table = geopandas.GeoDataFrame(columns, geometry=shapes, crs=4326)
    session = client.session("python", GEOGRAPHIC)
    session.upsert(table)
    table.astype({"id": int}).to_csv(tmp_path / "table.csv", index=False)
    flags = ["--session", "file", "--zoom", "8", "--server", daemon.address, "--token", TOKEN]
    subprocess.run([os.environ["LABELD"], "load", tmp_path / "table.csv", *flags], check=True)

    def summary(labels):
        features = {key: label.feature for key, label in labels.items()}
        return {
            key: (
                one.text,
                one.weight,
                one.priority,
                round(one.point.y, 1),
                one.point.x > 177,
                one.positions,
                one.marker,
            )
            for key, one in features.items()
        }

    assert summary(session.labels) == summary(client.session("file").labels) and len(session.labels) == 2
    nameless = table.drop(columns="id")
    with pytest.raises(ValueError, match="same id '0'"):
        session.upsert(pandas.concat([nameless, nameless]))
    with pytest.raises(ValueError, match="feature 2 is empty"):
        session.upsert(table.assign(id=[1, None]))
    with pytest.warns(UserWarning, match="plain property"):
        session.upsert(table.assign(priority="forward"))
    with pytest.raises(ValueError, match="forward"):
        session.upsert(table.assign(priority="forward"), priority="priority")


def test_a_silent_node_is_left_for_another(daemon, tmp_path):
    (tmp_path / "other").mkdir()
    other = Daemon(tmp_path / "other")
    try:
        with labeld.Client([daemon.address, other.address], token=TOKEN, patience=4) as client:
            client.session("map", labeld.Settings())
            daemon.process.send_signal(signal.SIGSTOP)
            assert client.session("next", labeld.Settings()).revision == 0
            other.process.send_signal(signal.SIGSTOP)
            with pytest.raises(labeld.Error):
                client.session("next")
    finally:
        other.kill()


def test_unknown_ids_can_be_skipped_and_an_unused_setting_gets_a_warning(client):
    with pytest.warns(UserWarning, match="continuous"):
        session = client.session("map", labeld.Settings(continuous=True))
    session.upsert([point("A", 0)])
    session.move({"A": (7, 0), "gone": (1, 1)}, skip_unknown=True)
    assert (session.labels["A"].anchor.x, session.unknown_ids) == (7, ["gone"])


def test_lines_and_areas_are_sent_whole_where_the_session_names_them_so(client):
    shapes = [shapely.LineString([(10, 0), (10.4, 0.1)]), shapely.box(11, 0, 12, 1), shapely.Point(13, 0)]
    table = geopandas.GeoDataFrame({"name": ["Road", "Lake", "Town"]}, geometry=shapes, crs=4326)
    session = client.session("map", labeld.Settings(zooms=GEOGRAPHIC.zooms, along_lines=True, inside_areas=True))
    session.upsert(table)
    labels = {label.text: (label.HasField("repeat"), bool(label.path)) for label in session.labels.values()}
    assert labels == {"Road": (True, True), "Lake": (True, False), "Town": (False, False)}


def test_a_screen_projects_and_comes_back_as_it_was(daemon):
    camera = labeld.ScreenCamera(center=labeld.Point(), zoom=8, roll=10, size=labeld.Size(width=600, height=400))
    with labeld.Client(daemon.address, token=TOKEN, patience=2) as client:
        vans = client.session("vans", GEOGRAPHIC)
        vans.upsert([point("a", -0.3), point("b", 0.3)])
        vans.move({"a": (-0.3, 0, 90)})
        screen = client.screen(["vans"], camera)
        screen.set([point("turn", 0)])
        screen.configure(views={"vans": labeld.View(filter=labeld.where(["!", ["<=", "heading", 100]]))})
        with pytest.raises(labeld.Error, match="text_scale"):
            screen.configure(views={"vans": labeld.View(text_scale=99)})
        assert set(screen.set_camera(camera)) == {"turn", "vans/b"}
        assert screen.project(labeld.Point()) == (300, 200)
        left, top, right, bottom = screen.box(screen.labels["vans/b"])
        x, y = screen.project(labeld.Point(x=0.3))
        assert y < 190
        assert max(left - x, x - right, top - y, y - bottom) < 10

        daemon.kill()
        with pytest.raises(labeld.Error):
            screen.set([point("lost", 0)])
        daemon.start()
        client.patience = 30
        assert set(screen.set_camera(camera)) == {"turn", "vans/b"}
