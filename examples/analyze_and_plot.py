"""Label a record, and draw its longest ventricular run."""

import streamecg

result = streamecg.analyze("mitdb/233")
print(result)
print(result.beats["label"].value_counts())

runs = result.episodes.query("name == 'ventricular_run'")
longest = runs.loc[runs["duration"].idxmax()]
result.plot(longest["start"] - 4, longest["end"] + 4).savefig("run.png")
result.report("report.html")
