//! `--pcap`. A thread of its own writes the file, so a slow disk holds up no call.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::observe::{Packet, Pcap};

/// How many messages may wait to be written. Further ones are left out, and counted in the metrics.
const BACKLOG: usize = 32 * 1024;
/// How many messages one write takes at most.
const BATCH: usize = 1024;
/// The writer rests this long once it has caught up, so that a busy server need not wake it.
const REST: Duration = Duration::from_millis(10);

pub(super) struct Capture {
    path: PathBuf,
    file: File,
    /// How much of the file is known to be whole.
    length: u64,
    packets: Receiver<Packet>,
}

impl Capture {
    /// Leaves the content as it is, since a server that then fails to start must not destroy the
    /// capture of one that runs. A named pipe opens only when it has a reader.
    pub fn open(path: &Path) -> Result<(Self, SyncSender<Packet>), String> {
        let file = File::options().write(true).create(true).truncate(false).mode(0o600).open(path);
        let file = file.map_err(|error| cannot_write(path, &error))?;
        let (sender, packets) = sync_channel(BACKLOG);
        Ok((Self { path: path.to_owned(), file, length: 0, packets }, sender))
    }

    /// Starts the file afresh. The receiver completes once the sender is gone and all is written.
    pub fn start(mut self) -> Result<oneshot::Receiver<()>, String> {
        let (mut pcap, path, (running, done)) =
            (Pcap::new(), self.path.clone(), oneshot::channel::<()>());
        let started = self.cut().and_then(|()| self.append(&pcap.take())).and_then(|()| {
            std::thread::Builder::new().name("pcap".to_owned()).spawn(move || {
                if let Err(error) = self.record(pcap) {
                    let _ = self.cut();
                    let cause = cannot_write(&self.path, &error);
                    tracing::error!(cause, "the capture has stopped; calls go on");
                }
                drop(running);
            })
        });
        started.map(|_| done).map_err(|error| cannot_write(&path, &error))
    }

    fn record(&mut self, mut pcap: Pcap) -> io::Result<()> {
        while let Ok(first) = self.packets.recv() {
            let batch = std::iter::once(first).chain(self.packets.try_iter()).take(BATCH);
            let count = batch.map(|packet| pcap.add(&packet)).count();
            self.append(&pcap.take())?;
            if count < BATCH {
                std::thread::sleep(REST);
            }
        }
        Ok(())
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes).map(|()| self.length += bytes.len() as u64)
    }

    /// Drops whatever follows the last whole packet.
    fn cut(&self) -> io::Result<()> {
        if self.file.metadata()?.is_file() { self.file.set_len(self.length) } else { Ok(()) }
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("--pcap: cannot write {}: {error}", path.display())
}
