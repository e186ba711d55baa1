//! What a benchmark yields, and the table of it.

use std::time::Duration;

pub struct Figure {
    work: String,
    ours: String,
    beside: String,
    result: String,
    target: String,
}

fn shown(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds @ 1.0.. => format!("{seconds:.2} s"),
        seconds @ 0.001.. => format!("{:.2} ms", seconds * 1e3),
        seconds => format!("{:.1} µs", seconds * 1e6),
    }
}

impl Figure {
    pub fn new(work: impl ToString, ours: impl ToString) -> Self {
        let [beside, result, target] = Default::default();
        Self { work: work.to_string(), ours: ours.to_string(), beside, result, target }
    }

    pub fn of_times(work: impl ToString, ours: Duration, peer: &str, theirs: Duration) -> Self {
        Self::new(work, shown(ours)).beside(format!("{}, {peer}", shown(theirs)))
    }

    pub fn ratio(
        work: impl ToString,
        ours: Duration,
        peer: &str,
        theirs: Duration,
        most: f64,
    ) -> Self {
        let ratio = ours.div_duration_f64(theirs);
        Self::of_times(work, ours, peer, theirs)
            .result(format!("{ratio:.2} ×"))
            .target(format!("≤ {most} ×"), ratio <= most)
    }

    pub fn beside(self, beside: impl ToString) -> Self {
        Self { beside: beside.to_string(), ..self }
    }

    pub fn result(self, result: String) -> Self {
        Self { result, ..self }
    }

    pub fn target(self, target: impl ToString, is_met: bool) -> Self {
        let verdict = if is_met { "met" } else { "**missed**" };
        Self { target: format!("{}: {verdict}", target.to_string()), ..self }
    }
}

/// In Markdown.
pub fn table(figures: &[Figure]) -> String {
    let cells = figures.iter().map(|it| [&*it.work, &it.ours, &it.beside, &it.result, &it.target]);
    let rows: Vec<_> =
        [["Work", "mcpttd", "Beside", "Result", "Target"]].into_iter().chain(cells).collect();
    let widths: [usize; 5] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[&str; 5]| {
        row.iter().zip(widths).map(|(cell, width)| format!("| {cell:<width$} ")).collect::<String>()
            + "|\n"
    };
    let rule = widths.map(|width| "-".repeat(width));
    let rule = rule.each_ref().map(String::as_str);
    rows.iter().take(1).chain([&rule]).chain(rows.iter().skip(1)).map(line).collect()
}
