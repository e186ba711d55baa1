//! Transactions that are done, and only wait for repeats until their last timer.
//!
//! A busy server has a hundred thousand of them, long out of the processor's caches. They end in the
//! order in which they began to wait, so their deadlines stand in queues and their bytes in blocks.
//! Mixed with the short-lived, they would have every call work on memory that is cold.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::{Bytes, BytesMut};

const BLOCK: usize = 32 * 1024;

#[derive(Debug)]
pub(super) struct Lingering<K> {
    /// Each is in order. There is one for each length of wait: 64*T1, and T4.
    queues: [VecDeque<(Instant, K)>; 2],
    block: BytesMut,
}

impl<K> Default for Lingering<K> {
    fn default() -> Self {
        Self { queues: Default::default(), block: BytesMut::new() }
    }
}

impl<K: Copy> Lingering<K> {
    /// Takes a deadline that will never move, unless it would be out of order in both queues.
    pub fn take(&mut self, key: K, deadline: Instant) -> bool {
        let fits = |queue: &&mut VecDeque<(Instant, K)>| {
            queue.back().is_none_or(|&(last, _)| last <= deadline)
        };
        self.queues.iter_mut().find(fits).map(|queue| queue.push_back((deadline, key))).is_some()
    }

    /// A copy in the present block, which is freed with the last of its copies.
    pub fn keep(&mut self, bytes: &[u8]) -> Bytes {
        if self.block.capacity() < bytes.len() {
            self.block = BytesMut::with_capacity(BLOCK.max(bytes.len()));
        }
        self.block.extend_from_slice(bytes);
        self.block.split().freeze()
    }

    pub fn next(&self) -> Option<Instant> {
        self.queues.iter().filter_map(|queue| Some(queue.front()?.0)).min()
    }

    pub fn pop(&mut self, now: Instant) -> Option<K> {
        self.queues.iter_mut().find_map(|queue| Some(queue.pop_front_if(|it| it.0 <= now)?.1))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    #[expect(clippy::disallowed_methods, reason = "any moment will do")]
    fn two_lengths_of_wait_end_on_time_and_a_third_is_turned_down() {
        let (start, mut lingering) = (Instant::now(), Lingering::default());
        let at = |seconds| start + Duration::from_secs(seconds);
        let taken = [32, 5, 33, 6, 2].map(|seconds| lingering.take(seconds, at(seconds)));
        assert_eq!(taken, [true, true, true, true, false]);
        for seconds in [5, 6, 32, 33] {
            assert_eq!(lingering.next(), Some(at(seconds)));
            assert_eq!(lingering.pop(at(seconds - 1)), None);
            assert_eq!(lingering.pop(at(seconds)), Some(seconds));
        }
        assert_eq!(lingering.next(), None);
    }

    #[test]
    fn copies_stay_whole_across_blocks() {
        let mut lingering = Lingering::<()>::default();
        let texts = [BLOCK - 3, 3, 0, 4, 2 * BLOCK, 1].map(|length| vec![length as u8; length]);
        assert_eq!(texts.each_ref().map(|text| lingering.keep(text)), texts);
    }
}
