//! Transactions that are done, and only wait for repeats until their last timer.
//!
//! A busy server has a hundred thousand of them, long out of the processor's caches, and hardly any
//! is heard of again. So each is cut down to a record in a queue, which is written once and dropped
//! unread. One that is needed after all is taken out, and lives on as an ordinary transaction.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use hashbrown::HashTable;

/// How many records are made room for, and freed, at a time.
const BLOCK: usize = 256;

/// Records that all wait equally long, and so end in the order in which they came.
#[derive(Debug)]
pub(super) struct Lingering<T> {
    blocks: VecDeque<Block<T>>,
    /// One for each record from `oldest` on. `None` for one that has been taken out.
    deadlines: VecDeque<Option<Instant>>,
    latest: Option<Instant>,
    /// Records are numbered as they come. Only the difference of two numbers means anything.
    oldest: u32,
    count: usize,
    /// Each record's number, by part of its key. Those that have ended stay until room is needed.
    index: HashTable<(u32, u32)>,
}

#[derive(Debug)]
struct Block<T> {
    /// Each with its key, and with where its text ends in `texts`.
    records: Vec<(u64, usize, Option<T>)>,
    texts: Vec<u8>,
}

impl<T> Default for Lingering<T> {
    fn default() -> Self {
        let (blocks, deadlines, latest, oldest, count, index) = Default::default();
        Self { blocks, deadlines, latest, oldest, count, index }
    }
}

/// The table takes bits from both ends.
fn hash(part: u32) -> u64 {
    u64::from(part) << 32 | u64::from(part)
}

impl<T> Lingering<T> {
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether a record that ends then would be in order.
    pub fn admits(&self, deadline: Instant) -> bool {
        self.latest.is_none_or(|latest| latest <= deadline)
    }

    /// Nobody outside may be able to choose the `key`. The pieces of `text` come back as one.
    pub fn push(&mut self, key: u64, deadline: Instant, record: T, text: &[&[u8]]) {
        let (oldest, waiting) = (self.oldest, self.deadlines.len());
        if self.index.len() == self.index.capacity() {
            self.index.retain(|(_, number)| (number.wrapping_sub(oldest) as usize) < waiting);
            self.index.reserve(waiting / 2, |entry| hash(entry.0));
        }
        let entry = (key as u32, oldest.wrapping_add(waiting as u32));
        self.index.insert_unique(hash(entry.0), entry, |entry| hash(entry.0));
        self.deadlines.push_back(Some(deadline));
        (self.latest, self.count) = (Some(deadline), self.count + 1);

        let block = match self.blocks.back_mut() {
            Some(block) if block.records.len() < BLOCK => block,
            full => {
                let texts = Vec::with_capacity(full.map_or(0, |it| it.texts.len() / 8 * 9));
                self.blocks.push_back_mut(Block { records: Vec::with_capacity(BLOCK), texts })
            }
        };
        text.iter().for_each(|piece| block.texts.extend_from_slice(piece));
        block.records.push((key, block.texts.len(), Some(record)));
    }

    /// Takes out one record with this key, with its deadline and its text.
    pub fn take(&mut self, key: u64) -> Option<(Instant, T, Bytes)> {
        let alike = self.index.iter_hash(hash(key as u32)).filter(|entry| entry.0 == key as u32);
        alike.map(|entry| entry.1.wrapping_sub(self.oldest) as usize).find_map(|place| {
            let deadline = self.deadlines.get_mut(place)?;
            let at = self.oldest as usize % BLOCK + place;
            let Block { records, texts } = &mut self.blocks[at / BLOCK];
            let start = (at % BLOCK).checked_sub(1).map_or(0, |before| records[before].1);
            let (own, end, record) = &mut records[at % BLOCK];
            let record = record.take_if(|_| *own == key)?;
            self.count -= 1;
            Some((deadline.take()?, record, Bytes::copy_from_slice(&texts[start..*end])))
        })
    }

    /// When to call [`Self::expire`].
    pub fn next(&self) -> Option<Instant> {
        self.deadlines.iter().find_map(|deadline| *deadline)
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some(ended) = self.deadlines.pop_front_if(|it| it.is_none_or(|at| at <= now)) {
            self.count -= usize::from(ended.is_some());
            self.oldest = self.oldest.wrapping_add(1);
            if self.deadlines.is_empty() {
                *self = Self::default();
            } else if (self.oldest as usize).is_multiple_of(BLOCK) {
                self.blocks.pop_front();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]

        /// The keys are few, and half of them differ only in the part that the index leaves out.
        #[test]
        #[expect(clippy::disallowed_methods, reason = "any moment will do")]
        fn it_holds_what_a_map_would_until_each_deadline(
            steps in prop::collection::vec((0..8u8, 0..2u64, 0..400u64), 0..3000),
            wait in 1..1500u64,
        ) {
            let start = Instant::now();
            let at = |tick| start + Duration::from_millis(tick);
            let mut lingering = Lingering { oldest: 0u32.wrapping_sub(BLOCK as u32), ..Lingering::default() };
            let mut model = BTreeMap::new();
            for (tick, (step, high, low)) in (0..).zip(steps) {
                let key = high << 32 | low.wrapping_mul(0x9e37_79b9) & 0xffff_ffff;
                if step == 0 {
                    let taken = std::iter::from_fn(|| lingering.take(key));
                    let taken: BTreeMap<_, _> = taken.map(|(until, since, text)| (since, (until, text))).collect();
                    let due = model.extract_if(.., |_, own| *own == key);
                    let due = due.map(|(since, _): (u64, _)| (since, (at(since + wait), format!("t{since}").into())));
                    prop_assert_eq!(taken, due.collect());
                } else {
                    prop_assert!(lingering.admits(at(tick + wait)));
                    lingering.push(key, at(tick + wait), tick, &[b"t", tick.to_string().as_bytes()]);
                    prop_assert!(!lingering.admits(at(tick + wait - 1)));
                    model.insert(tick, key);
                }
                lingering.expire(at(tick));
                model.retain(|since, _| tick < since + wait);
                prop_assert_eq!(lingering.len(), model.len());
                prop_assert_eq!(lingering.next(), model.keys().next().map(|since| at(since + wait)));
                prop_assert!(lingering.blocks.len() <= wait as usize / BLOCK + 2);
            }
        }
    }
}
