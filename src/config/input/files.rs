//! From paths to a layer for each TOML file, and a document for each XML file.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::group_document::{self, Document};
use super::{Node, document, encoding};
use crate::config::error::{ConfigError, Place, Result, all, each};

const MAX_MIB: u64 = 64;

pub(in crate::config) fn read(paths: &[impl AsRef<Path>]) -> Result<(Vec<Node>, Vec<Document>)> {
    let files = all(paths.iter().map(|path| files_at(path.as_ref())))?;
    let (mut layers, mut documents) = (Vec::new(), Vec::new());
    each(files.iter().flatten().map(|file| {
        let (name, bytes) = (file.to_string_lossy(), read_file(file)?);
        match has_extension(file, "xml") {
            true => documents.push(group_document::parse(&name, &bytes, None)?),
            false => layers.push(document::parse(&name, &encoding::decode(&bytes))?),
        }
        Ok(())
    }))?;
    Ok((layers, documents))
}

/// The path itself, or a folder's own configuration files in the order of their names.
fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = fs::read_dir(path)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>())
        .map_err(|error| unreadable(path, &error))?;
    files.retain(|file| is_configuration(file));
    files.sort();
    if files.is_empty() {
        return Err(refuse(
            path,
            "this folder has no *.toml or *.xml file; `mcpttd init` writes an example",
        ));
    }
    Ok(files)
}

/// Hidden files are editors' locks and the like. A broken link counts, so that it is reported.
fn is_configuration(path: &Path) -> bool {
    let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    (has_extension(path, "toml") || has_extension(path, "xml"))
        && !is_hidden
        && (path.is_file() || !path.exists())
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let file = File::open(path).map_err(|error| unreadable(path, &error))?;
    // The limit is on what is read, because a pipe has no size to ask for.
    let limit = MAX_MIB << 20;
    let mut bytes = Vec::new();
    let len = file.take(limit + 1).read_to_end(&mut bytes);
    if len.map_err(|error| unreadable(path, &error))? as u64 > limit {
        let message = format!("this file is larger than {MAX_MIB} MiB; split it into several");
        return Err(refuse(path, &message));
    }
    Ok(bytes)
}

fn unreadable(path: &Path, error: &io::Error) -> ConfigError {
    refuse(path, &format!("cannot be read: {error}"))
}

fn refuse(path: &Path, message: &str) -> ConfigError {
    Place::Named(path.to_string_lossy().into()).error(message)
}
