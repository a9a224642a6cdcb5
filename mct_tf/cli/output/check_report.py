"""Lays out the findings of `mct_tf.check` as text and as a web page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mct_tf.classify.checking.findings import NEAR_COPY_SHARE_TO_WARN, Findings
from mct_tf.classify.checking.threshold import RISK
from mct_tf.cli.output.markup import escape, figure, grid, html_table, page, paragraph, section
from mct_tf.cli.output.tables import text_table
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.tables.labels_file import TAG_HINT
from mct_tf.pretrained.table import PRETRAINED
from mct_tf.utils.errors import pluralize, printable, short_list

# The JSON has all confusions. More than this many would bury the rest of the report.
MAX_CONFUSIONS_SHOWN = 10
HOW_TO_CORRECT = (
    "To correct a label, move the file to the right class's folder, or change its row in the labels file. "
    "In mct label, search for the file's name. If the label is right, leave it."
)
MIXED_GROUPS_TITLE = "Groups whose frames differ"
MIXED_GROUPS_NOTE = "Look at whether the label is right for every frame."

Rows = list[Sequence[str]]


def findings_text(findings: Findings) -> str:
    """Returns the report for a terminal."""
    summary = "\n".join(printable(sentence) for sentence in _summary(findings))
    parts = [summary, text_table(_accuracy_rows("class", "label", findings["classes"]))]
    if "hold_out" in findings:
        site_rows = _accuracy_rows("site", "site", findings["hold_out"]["sites"])
        parts.append(f"Each site, classified by the others:\n{text_table(site_rows)}")

    confusion_count = len(findings["confusions"])
    if confusion_count:
        heading = "Confused classes"
        if confusion_count > MAX_CONFUSIONS_SHOWN:
            heading += f", the {MAX_CONFUSIONS_SHOWN} commonest of {confusion_count}"
        parts.append(f"{heading}:\n{text_table(_confusion_rows(findings))}")

    if findings["suspects"]:
        parts += [f"Likely wrong labels:\n{text_table(_suspect_rows(findings))}", HOW_TO_CORRECT]
    elif not findings["mixed_groups"]:
        parts.append("No label looks wrong.")

    if findings["mixed_groups"]:
        parts += [f"{MIXED_GROUPS_TITLE}:\n{text_table(_image_set_rows(findings['mixed_groups']))}", MIXED_GROUPS_NOTE]

    if findings["duplicates"]:
        parts.append(f"Duplicates{_label_conflicts(findings)}:\n{text_table(_image_set_rows(findings['duplicates']))}")
        if _label_conflicts(findings):
            parts.append(TAG_HINT)
    else:
        parts.append("No duplicates.")
    return "\n\n".join(parts)


def findings_page(findings: Findings, thumbnails: Thumbnails) -> bytes:
    """Returns the report as a page that shows the misclassified images and the duplicates."""
    suspects = findings["suspects"]
    duplicate_sets = findings["duplicates"]
    suspect_paths = {image["path"] for image in suspects}
    other_errors = [image for image in findings["errors"] if image["path"] not in suspect_paths]
    shown_images = suspects + other_errors
    for images in [*duplicate_sets, *findings["mixed_groups"]]:
        shown_images += images
    pictures = thumbnails.get_many([Path(image["path"]) for image in shown_images])

    def image_grid(images: Sequence[Mapping[str, Any]], is_suspect: bool = False) -> str:
        return grid(_image_figure(image, pictures[Path(image["path"])], is_suspect) for image in images)

    parts = [paragraph(sentence) for sentence in _summary(findings)]
    parts.append(section("Classes", [html_table(_accuracy_rows("class", "label", findings["classes"]))]))
    if "hold_out" in findings:
        site_rows = _accuracy_rows("site", "site", findings["hold_out"]["sites"])
        parts.append(section("Sites", [html_table(site_rows)], note="each classified by the others"))
    suspect_parts = [paragraph(HOW_TO_CORRECT), image_grid(suspects, is_suspect=True)] if suspects else []
    parts.append(section("Likely wrong labels", suspect_parts, note=pluralize(len(suspects), "image")))
    if findings["mixed_groups"]:
        parts.append(section(MIXED_GROUPS_TITLE, map(image_grid, findings["mixed_groups"]), note=MIXED_GROUPS_NOTE))
    if findings["confusions"]:
        parts.append(section("Confused classes", [html_table(_confusion_rows(findings))], note="the commonest first"))
    if other_errors:
        parts.append(section("Other misses", [image_grid(other_errors)], note="More examples like these would help."))
    duplicates_note = pluralize(len(duplicate_sets), "group") + _label_conflicts(findings)
    parts.append(section("Duplicates", map(image_grid, duplicate_sets), note=duplicates_note))
    return page("Check of the labels", parts)


def _image_figure(image: Mapping[str, Any], thumbnail: Any, is_suspect: bool) -> str:
    caption = [f"<b>{escape(image['label'])}</b>"]
    verdict = ""
    if "predicted" in image:
        verdict = f"looks like {image['predicted']}"
        caption.append(f"<em>{escape(verdict)}</em>" if is_suspect else escape(verdict))
    caption.append(f'<span class="path">{escape(image["path"])}</span>')
    return figure(thumbnail, image["path"], caption, css_class="wrong" if is_suspect else "", tip=verdict)


def _summary(findings: Findings) -> list[str]:
    """Returns the sentences that open both reports."""
    unit = "image" if findings["group_by"] is None else "group"
    sentences = _site_sentences(findings["hold_out"], unit) if "hold_out" in findings else []
    if findings["tested"]:
        accuracy, interval = _accuracy_cells(findings)
        sentences.append(
            f"Leave-one-out accuracy {accuracy} (95% interval {interval}): "
            f"{findings['right']:,} of {pluralize(findings['tested'], unit)} got their own label from the others."
        )
    if findings["near_copies"] >= NEAR_COPY_SHARE_TO_WARN:
        sentences.append(
            f"Warning: this accuracy seems to rest on near-copies. {findings['near_copies']:.0%} of the tested images "
            "have a close match in their class, as the frames of a burst do, so new photos may do far worse. Say which "
            "belong together with --group-by (folder, time, a column or a pattern), and label several bursts of each."
        )
    if "target_precision" in findings:
        sentences.append(_threshold_sentence(findings["target_precision"], findings["tested"], unit))
    if findings["suggested_model"]:
        sentences.append(
            f"A stronger model may do better on photos: try `mct check {findings['suggested_model']}` with the same "
            f"--support. It downloads {PRETRAINED['siglip2'].download} once, and is about three times slower than "
            "the default."
        )
    if findings["left_out_at_once"] > 1:
        sentences.append(f"To save time, up to {findings['left_out_at_once']} {unit}s were left out at once.")
    if findings["duplicates"]:
        sentences.append("Duplicates count once, and are left out together.")
    untested = [summary["label"] for summary in findings["classes"] if not summary["tested"]]
    if untested:
        sentences.append(f"Not tested, for lack of a second, different {unit}: {short_list(untested, 20)}. Label more.")
    return sentences


def _site_sentences(hold_out: Mapping[str, Any], unit: str) -> list[str]:
    sentences = []
    if hold_out["tested"]:
        site_accuracies = [site["accuracy"] for site in hold_out["sites"] if site["tested"]]
        sentences.append(
            f"Accuracy at a new site {hold_out['accuracy']:.1%}: {hold_out['right']:,} of "
            f"{pluralize(hold_out['tested'], unit)} got their own label from the other sites. "
            f"Single sites range from {min(site_accuracies):.1%} to {max(site_accuracies):.1%}."
        )
    if hold_out["untested_classes"]:
        sentences.append(
            f"Warning: these classes cannot be tested at a new site: {short_list(hold_out['untested_classes'], 20)}. "
            "Their answers may follow the site rather than the subject. Label every class at two sites or more."
        )
    return [*sentences, "The figures below are for sites that have labels."]


def _threshold_sentence(result: Mapping[str, Any], tested: int, unit: str) -> str:
    target = f"{100 * result['target']:g}%"
    if tested < result["least_images"]:
        needed = pluralize(result["least_images"], f"tested {unit}")
        return f"There are too few labels to promise {target} precision: it takes {needed}, not {tested:,}."
    if result["threshold"] is None:
        return f"No threshold can promise {target} precision. Label more, correct any wrong labels, or ask for less."
    return (
        f"For {target} right, give --threshold {result['threshold']} to `mct export` or `mct predict --steps 0`. "
        f"It keeps {result['coverage']:.1%} of the {unit}s, of which {result['right']:,} of {result['kept']:,} were "
        f"right. The promise holds with {1 - RISK:.0%} confidence, for new {unit}s that are drawn as these were."
    )


def _accuracy_rows(heading: str, name_key: str, summaries: Sequence[Mapping[str, Any]]) -> Rows:
    """Returns the table of the classes or of the sites. Each summary has its name under `name_key`."""
    rows: Rows = [(heading, "images", "tested", "right", "accuracy", "95% interval")]
    for summary in summaries:
        counts = [str(summary[key]) for key in ("images", "tested", "right")]
        rows.append((summary[name_key], *counts, *_accuracy_cells(summary)))
    return rows


def _confusion_rows(findings: Findings) -> Rows:
    rows: Rows = [("label", "taken for", "images")]
    for confusion in findings["confusions"][:MAX_CONFUSIONS_SHOWN]:
        rows.append((confusion["label"], confusion["predicted"], str(confusion["count"])))
    return rows


def _suspect_rows(findings: Findings) -> Rows:
    rows: Rows = [("label", "looks like", "confidence", "path")]
    for image in findings["suspects"]:
        rows.append((image["label"], image["predicted"], f"{image['confidence']:.3f}", image["path"]))
    return rows


def _image_set_rows(image_sets: Sequence[Sequence[Mapping[str, Any]]]) -> Rows:
    rows: Rows = [("group", "label", "path")]
    for number, images in enumerate(image_sets, start=1):
        rows += [(str(number), image["label"], image["path"]) for image in images]
    return rows


def _accuracy_cells(summary: Mapping[str, Any]) -> tuple[str, str]:
    """Returns the accuracy and its interval as percentages, or blanks if nothing was tested."""
    if not summary["tested"]:
        return "", ""
    low, high = summary["interval"]
    return f"{summary['accuracy']:.1%}", f"{low:.1%} to {high:.1%}"


def _label_conflicts(findings: Findings) -> str:
    """Returns a clause on how many sets of duplicates have more than one label, or "" if none has."""
    conflicts = 0
    for duplicates in findings["duplicates"]:
        if len({image["label"] for image in duplicates}) > 1:
            conflicts += 1
    return f", with different labels in {pluralize(conflicts, 'group')}" if conflicts else ""
