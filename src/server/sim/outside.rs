//! The disk and the group management server, in virtual time.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::config::group_from_document;
use crate::server::router::Router;
use crate::store::Entry;
use crate::xcap::{Answer, Fetch};

#[derive(Default)]
pub struct Disk {
    pub write_time: Duration,
    pub is_full: bool,
    /// How many facts each write has had.
    pub writes: Vec<usize>,
    rows: BTreeMap<(String, &'static str, String), Entry>,
    writing: Option<(Instant, Vec<Entry>)>,
}

impl Disk {
    pub fn serve(&mut self, router: &mut Router, now: Instant) {
        loop {
            if let Some(entries) = router.poll_write(now) {
                self.writes.push(entries.len());
                assert!(self.writing.replace((now + self.write_time, entries)).is_none());
            }
            let Some((_, entries)) = self.writing.take_if(|(at, _)| *at <= now) else { return };
            let outcome = if self.is_full { Err("no space is left".to_owned()) } else { Ok(()) };
            entries.into_iter().filter(|_| outcome.is_ok()).for_each(|entry| self.keep(entry));
            router.handle_written(now, outcome);
        }
    }

    fn keep(&mut self, (group, fact): Entry) {
        let (kind, user) = fact.subject();
        let key = (group.clone(), kind, user.to_owned());
        match fact == fact.clone().erased() {
            true => self.rows.remove(&key),
            false => self.rows.insert(key, (group, fact)),
        };
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.writing.as_ref().map(|&(at, _)| at)
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// What a new server finds. A write that was under way is lost.
    pub fn reopen(&mut self) -> Vec<Entry> {
        self.writing = None;
        self.rows.values().cloned().collect()
    }
}

#[derive(Default)]
pub struct Gms {
    /// By group ID. Each is its own entity tag.
    pub documents: HashMap<String, String>,
    pub answer_time: Duration,
    pub is_broken: bool,
    /// The status of each answer so far.
    pub statuses: Vec<u16>,
    pub under_way: Vec<(Instant, Fetch)>,
}

impl Gms {
    pub fn serve(&mut self, router: &mut Router, now: Instant) {
        loop {
            let fetches = std::iter::from_fn(|| router.poll_fetch());
            self.under_way.extend(fetches.map(|fetch| (now + self.answer_time, fetch)));
            let Some(due) = self.under_way.iter().position(|(at, _)| *at <= now) else { return };
            let (_, fetch) = self.under_way.remove(due);
            let (status, answer) = self.answer(&fetch);
            self.statuses.push(status);
            router.run_ready(now);
            router.handle_fetched(now, &fetch.group, answer);
        }
    }

    fn answer(&self, fetch: &Fetch) -> (u16, Answer) {
        let document = match self.documents.get(fetch.group.as_str()) {
            _ if self.is_broken => return (500, Answer::Failed("the GMS is broken".to_owned())),
            Some(document) => document.clone().into_bytes(),
            None => return (404, Answer::NotFound),
        };
        if fetch.etag.as_ref() == Some(&document) {
            return (304, Answer::NotModified);
        }
        let (group, warnings) = group_from_document(&fetch.group, &document, None, true).unwrap();
        (200, Answer::Document { group: Arc::new(group), etag: Some(document), warnings })
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.under_way.iter().map(|&(at, _)| at).min()
    }

    pub fn drop_fetches(&mut self) {
        self.under_way.clear();
    }
}
