/** How many packets' numbers are kept as evidence. */
const MAX_SAMPLES = 3;

/** Counts packets of one kind, and remembers the first few. */
export class Tally {
  count = 0;
  readonly packets: number[] = [];
  lastPacket = 0;
  firstTime = 0;
  lastTime = 0;

  add(packet: number, time: number): void {
    if (this.count++ === 0) this.firstTime = time;
    this.lastPacket = packet;
    this.lastTime = time;
    if (this.packets.length < MAX_SAMPLES) this.packets.push(packet);
  }
}

/** The entry for `key`, which is made if there is none. */
export function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  const entry = map.get(key) ?? make();
  map.set(key, entry);
  return entry;
}

export function sum<Item>(items: Iterable<Item>, amountOf: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += amountOf(item);
  return total;
}

/** The first few packet numbers among `numbers`, in order and without repeats. */
export function samples(numbers: readonly number[]): number[] {
  return [...new Set(numbers)]
    .filter((packet) => packet > 0)
    .sort((a, b) => a - b)
    .slice(0, MAX_SAMPLES);
}
