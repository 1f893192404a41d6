// Kinds of damage. Each changes the payload, which is the last bytes of a packet however it is wrapped.

import { type Damage, flipBit, type Random } from '@underpass/underlay';

export const PAYLOAD_LENGTH = 128;
const BURST_LENGTH = 8;

function inPayload(damage: (payload: Uint8Array, random: Random) => void): Damage {
  return (bytes, random) => {
    const payload = bytes.subarray(-PAYLOAD_LENGTH);
    const before = payload.slice();
    // Damage that happens to change nothing is no test of a checksum.
    do damage(payload, random);
    while (Buffer.compare(payload, before) === 0);
  };
}

export const oneBit: Damage = inPayload(flipBit);

export const twoBits: Damage = inPayload((payload, random) => {
  flipBit(payload, random);
  flipBit(payload, random);
});

export const burst: Damage = inPayload((payload, random) => {
  const start = random.below(PAYLOAD_LENGTH - BURST_LENGTH);
  for (let at = start; at < start + BURST_LENGTH; at++) payload[at] = random.below(0x100);
});

export const swappedWords: Damage = inPayload((payload, random) => {
  const first = 2 * random.below(PAYLOAD_LENGTH / 2);
  const second = 2 * random.below(PAYLOAD_LENGTH / 2);
  const word = payload.slice(first, first + 2);
  payload.copyWithin(first, second, second + 2).set(word, second);
});

/** The payload must end in a word of zeros. */
export const zerosToOnes: Damage = inPayload((payload) => void payload.fill(0xff, -2));
