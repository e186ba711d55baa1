//! The manual names only tests and pages that exist.

use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn files(path: &Path, extension: &str) -> Vec<(PathBuf, String)> {
    match fs::read_dir(path) {
        Ok(folder) => folder.flat_map(|entry| files(&entry.unwrap().path(), extension)).collect(),
        Err(_) if path.extension().is_some_and(|it| it == extension) => {
            vec![(path.to_owned(), fs::read_to_string(path).unwrap())]
        }
        Err(_) => Vec::new(),
    }
}

#[test]
fn each_test_in_a_conformance_table_exists() {
    let root = Path::new(ROOT);
    let sources = ["src", "tests"].map(|folder| files(&root.join(folder), "rs")).concat();
    let is_in_name = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    let names: std::collections::HashSet<_> =
        sources.iter().flat_map(|(_, text)| text.split(|c| !is_in_name(c))).collect();
    let pages = files(&root.join("docs/conformance"), "md");
    let rows = pages.iter().flat_map(|(_, text)| text.lines());
    let last_cells = rows.filter_map(|row| row.strip_suffix('|')?.rsplit('|').next());
    let cited: Vec<_> = last_cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .filter_map(|path| path.rsplit("::").next())
        .filter(|name| name.contains('_') && name.chars().all(is_in_name))
        .collect();
    assert!(cited.len() > 100, "the tables were not understood");
    let missing: Vec<_> = cited.iter().filter(|name| !names.contains(*name)).collect();
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn each_link_within_the_manual_leads_to_a_file() {
    let pages = ["README.md", "docs"].map(|path| files(&Path::new(ROOT).join(path), "md")).concat();
    let mut broken = Vec::new();
    for (page, text) in &pages {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        let files = links.filter(|link| !link.is_empty() && !link.contains("://"));
        broken.extend(files.map(|link| page.with_file_name(link)).filter(|path| !path.exists()));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
