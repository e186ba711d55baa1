#![no_main]

use mcpttd::fuzz::FLOOR;

libfuzzer_sys::fuzz_target!(init: FLOOR.sow(), |input: &[u8]| (FLOOR.check)(input));
