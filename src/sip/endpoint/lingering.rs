//! Transactions that are done, and only wait for repeats until their last timer.
//!
//! A busy server has a hundred thousand of them, long out of the processor's caches, and hardly any
//! is heard of again. So each is cut down to a record in a queue, which is written once and dropped
//! unread. One that is needed after all is taken out, and lives on as an ordinary transaction.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use bytes::Bytes;
use hashbrown::HashTable;

/// How many records are made room for, and freed, at a time.
const BLOCK: usize = 256;
/// The index is cut into so many tables, so that none takes long to sweep or to grow.
const SHARDS: usize = 64;

/// Records that all wait equally long, and so end in the order in which they came.
#[derive(Debug)]
pub(super) struct Lingering<T> {
    blocks: VecDeque<Block<T>>,
    /// Records are numbered as they come. Only the difference of two numbers means anything.
    numbers: Range<u32>,
    /// Of those, how many have not been taken out.
    count: usize,
    /// Each record's number, by part of its key. Those that have ended stay until room is needed.
    index: Vec<HashTable<(u32, u32)>>,
}

#[derive(Debug)]
struct Block<T> {
    deadlines: Vec<Instant>,
    is_taken: [bool; BLOCK],
    /// Each with its key, and with where its text ends in `texts`.
    records: Vec<(u64, usize, Option<T>)>,
    texts: Vec<u8>,
}

impl<T> Default for Lingering<T> {
    fn default() -> Self {
        Self { blocks: VecDeque::new(), numbers: 0..0, count: 0, index: Vec::new() }
    }
}

/// The table takes bits from both ends.
fn hash(part: u32) -> u64 {
    u64::from(part) << 32 | u64::from(part)
}

fn shard(key: u64) -> usize {
    (key >> 32) as usize % SHARDS
}

/// How far a record stands from the oldest, unless it has ended.
fn place(numbers: &Range<u32>, number: u32) -> Option<usize> {
    let [place, end] = [number, numbers.end].map(|it| it.wrapping_sub(numbers.start));
    (place < end).then_some(place as usize)
}

impl<T> Lingering<T> {
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether a record that ends then would be in order.
    pub fn admits(&self, deadline: Instant) -> bool {
        let latest = self.blocks.back().and_then(|block| block.deadlines.last());
        latest.is_none_or(|&latest| latest <= deadline)
    }

    /// Nobody outside may be able to choose the `key`. The pieces of `text` come back as one.
    pub fn push(&mut self, key: u64, deadline: Instant, record: T, text: &[&[u8]]) {
        self.index.resize_with(SHARDS, HashTable::new);
        let table = &mut self.index[shard(key)];
        if table.len() == table.capacity() {
            table.retain(|entry| place(&self.numbers, entry.1).is_some());
            table.reserve(table.len() / 2, |entry| hash(entry.0));
        }
        table.insert_unique(hash(key as u32), (key as u32, self.numbers.end), |it| hash(it.0));
        (self.numbers.end, self.count) = (self.numbers.end.wrapping_add(1), self.count + 1);

        let block = match self.blocks.back_mut() {
            Some(block) if block.records.len() < BLOCK => block,
            full => {
                let texts = Vec::with_capacity(full.map_or(0, |it| it.texts.len() / 8 * 9));
                let (deadlines, records) = (Vec::with_capacity(BLOCK), Vec::with_capacity(BLOCK));
                self.blocks.push_back_mut(Block { deadlines, is_taken: [false; _], records, texts })
            }
        };
        text.iter().for_each(|piece| block.texts.extend_from_slice(piece));
        block.deadlines.push(deadline);
        block.records.push((key, block.texts.len(), Some(record)));
    }

    /// Takes out one record with this key, with its deadline and its text.
    pub fn take(&mut self, key: u64) -> Option<(Instant, T, Bytes)> {
        let entries = self.index.get(shard(key))?.iter_hash(hash(key as u32));
        entries.filter(|entry| entry.0 == key as u32).find_map(|&(_, number)| {
            let from_front = self.numbers.start as usize % BLOCK + place(&self.numbers, number)?;
            let (block, at) = (&mut self.blocks[from_front / BLOCK], from_front % BLOCK);
            let start = at.checked_sub(1).map_or(0, |before| block.records[before].1);
            let (own, end, record) = &mut block.records[at];
            let record = record.take_if(|_| *own == key)?;
            (block.is_taken[at], self.count) = (true, self.count - 1);
            Some((block.deadlines[at], record, Bytes::copy_from_slice(&block.texts[start..*end])))
        })
    }

    /// When a block can be freed. Nobody is woken for a single record, so [`Self::expire`] must also
    /// precede each look at them.
    pub fn next(&self) -> Option<Instant> {
        self.blocks.front()?.deadlines.last().copied()
    }

    fn first_deadline(&self) -> Option<Instant> {
        self.blocks.front()?.deadlines.get(self.numbers.start as usize % BLOCK).copied()
    }

    pub fn expire(&mut self, now: Instant) {
        while self.first_deadline().is_some_and(|deadline| deadline <= now) {
            let at = self.numbers.start as usize % BLOCK;
            self.count -= usize::from(!self.blocks[0].is_taken[at]);
            self.numbers.start = self.numbers.start.wrapping_add(1);
            if self.numbers.start == self.numbers.end {
                *self = Self::default();
            } else if at + 1 == BLOCK {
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
            let first = 0u32.wrapping_sub(BLOCK as u32);
            let mut lingering = Lingering { numbers: first..first, ..Lingering::default() };
            let mut model = BTreeMap::new();
            for (tick, (step, high, low)) in (0..).zip(steps) {
                let key = high << 63 | low.wrapping_mul(0x9e37_79b9) & 0xffff_ffff;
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
                let is_in_time = |next| at(tick) < next && next <= at(tick + wait);
                prop_assert!(lingering.next().map_or(model.is_empty(), is_in_time));
                prop_assert!(lingering.blocks.len() <= wait as usize / BLOCK + 2);
            }
        }
    }
}
