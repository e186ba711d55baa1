//! `mcpttd generate`

use std::path::Path;
use std::{fs, io};

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Arguments, Outcome};

pub(super) fn generate(folder: &Path) -> Outcome {
    write(folder).map_err(|error| format!("cannot write into {}: {error}", folder.display()).into())
}

fn write(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    clap_mangen::generate_to(Arguments::command(), folder)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut Arguments::command(), "mcpttd", folder)?;
    }
    Ok(())
}
