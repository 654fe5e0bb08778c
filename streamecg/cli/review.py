"""`streamecg review`"""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from streamecg.cli import analyzed_source, options
from streamecg.cli.options import option
from streamecg.cli.review_prompt import ask_in_terminal
from streamecg.errors import StreamEcgError
from streamecg.io.annotations import read_annotations
from streamecg.io.episode_files import write_episodes
from streamecg.io.writers import OutputFolder, record_name, write_beats
from streamecg.models import load_model
from streamecg.review.edits import Answer
from streamecg.review.label_file import LabelFile, read_labels
from streamecg.review.page.app import holter_routes
from streamecg.review.session import Review
from streamecg.scoring.user_labels import answer_of
from streamecg.service.web.access import Access
from streamecg.service.web.app import make_routes, serve_routes
from streamecg.service.web.listener import listen
from streamecg.service.web.sources import ReviewSource

_log = logging.getLogger(__name__)


def _print_questions(session: Review, count: int) -> None:
    picked: list[int] = []
    while len(picked) < count and (index := session.most_informative(picked)) is not None:
        picked.append(index)
    print("number,sample,time,model,label")
    for beat in map(session.recording.timeline.beat, picked):
        print(f"{beat.number},{beat.sample},{beat.sample / session.recording.fs:.4f},{beat.label},")


def _answer_from(path: Path, session: Review, count: int) -> None:
    """Apply all of a table's labels, or answer `count` questions from WFDB annotations."""
    recording = session.recording
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        if not (answers := read_labels(path, recording.fs, recording.identity)):
            raise StreamEcgError(f"{path}: it has no labels filled in")
        session.add(answers)
        return
    reference = read_annotations(path).for_recording(recording)
    for _ in range(count):
        if (index := session.most_informative()) is not None:
            sample = recording.timeline.beat(index).sample
            session.answer(index, answer_of(reference, sample, recording.fs))


def _write(session: Review, stem: Path, labels: Path) -> None:
    recording = session.recording
    write_beats(stem, recording.timeline.beats(), recording.fs, recording.utc)
    write_episodes(stem, recording.timeline.episodes, recording.fs, recording.end, recording.utc)
    kept = f" (kept in {labels})" if labels.exists() else ""
    edits = sum(not (isinstance(edit, Answer) or is_undone) for edit, is_undone in session.steps)
    done = f"{len(session.given)} labels" + (f" and {edits} other edits" if edits else "")
    changed = len(session.changed)
    _log.info("%s%s changed %d other beats; wrote %s.csv and .secg", done, kept, changed, stem)


def review(
    source: analyzed_source.Source,
    count: Annotated[int, option("--count N", "How many beats to show you.", min=0)] = 20,
    pick: Annotated[bool, option("--pick", "Only print the beats, as a table to fill in.")] = False,
    answers: Annotated[
        Path | None,
        option(
            "--answers FILE",
            "Read the labels from a CSV or WFDB annotation file.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
    web: options.Web = None,
    labels: Annotated[
        Path | None, option("--labels FILE", "Save the labels here, not in DIR/NAME.labels.csv.")
    ] = None,
    out: Annotated[Path, option("--out DIR", "Write the beats and the episodes here.")] = Path(),
    stream: analyzed_source.Stream = None,
    number: analyzed_source.RecordingNumber = None,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
) -> None:
    if sum(map(bool, (pick, answers, web))) > 1:
        raise StreamEcgError("give only one of --pick, --answers and --web")
    if source == "-" and not (pick or answers or web):
        raise StreamEcgError("standard input cannot be both the recording and the answers")
    with ExitStack() as stack:
        listener = listen(web) if web else None
        recording = stack.enter_context(
            analyzed_source.open_analyzed(source, stream, leads, fs, model, number=number)
        )
        stem = OutputFolder(out, [source]).claim(recording.name)
        labels = labels or out / f"{record_name(recording.name)}.labels.csv"
        file = LabelFile(labels, recording.fs, recording.identity)
        session = Review(recording, load_model(model), file)
        if pick:
            _print_questions(session, count)
            return
        if answers:
            _answer_from(answers, session, count)
        stack.callback(_write, session, stem, labels)  # after Ctrl-C too
        if listener:
            routes = holter_routes(session, make_routes(ReviewSource(session)))
            listener.announce(None, "review at %s; Ctrl-C finishes")
            serve_routes(routes, listener, Access(listener.token))
        elif not answers:
            ask_in_terminal(session, count)
