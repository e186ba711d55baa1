//! `mcpttd init`

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use super::{Outcome, print};
use crate::config::EXAMPLE;

/// Writes every file of the example, or none if one is there already.
pub(super) fn init(folder: &Path) -> Outcome {
    let files: Vec<_> = EXAMPLE.iter().map(|(name, text)| (folder.join(name), text)).collect();
    if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(format!(
            "{} exists already, so nothing was written; name another folder",
            path.display()
        )
        .into());
    }
    fs::create_dir_all(folder)
        .map_err(|error| format!("cannot make {}: {error}", folder.display()))?;
    for (path, text) in &files {
        let written = File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        print(&format!("wrote {}\n", path.display()))?;
    }
    let names: Vec<_> = files.iter().map(|(path, _)| path.display().to_string()).collect();
    print(&format!("serve them with: mcpttd run {}\n", names.join(" ")))
}
