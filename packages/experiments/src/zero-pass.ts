import { Meter } from '@underpass/checksum';
import type { Packet } from '@underpass/dataplane';
import {
  deferredOffset,
  insertChecksum,
  insertNetworkChecksum,
  redefine,
  sumOnInput,
} from '@underpass/underlay';
import { loadCopies } from './hosts.ts';
import { makePacket, type PacketShape } from './packets.ts';
import type { Column, Row, Table } from './result.ts';
import { instructionTable } from './sequences.ts';
import { PACKET_SIZES, Stopwatch } from './stopwatch.ts';

const ROUNDS = 60;
const REPEATS = 100;
const EXTENSION_LENGTHS = [0, 8, 32, 128, 512, 2048];
const SIZE_WITH_EXTENSIONS = 9000;

export interface Work {
  readonly name: string;
  readonly version: 4 | 6;
  readonly isRedefined?: boolean;
  run(packet: Packet, meter: Meter): void;
}

const insert: Work['run'] = (packet, meter) => void insertChecksum(packet, deferredOffset(packet), meter);
export const INSERT_IPV4: Work = { name: 'insert, IPv4', version: 4, run: insert };
const INSERT_IPV6: Work = { name: 'insert, IPv6', version: 6, run: insert };
const INSERT_REDEFINED: Work = {
  name: 'insert, redefined IPv6',
  version: 6,
  isRedefined: true,
  run: insertNetworkChecksum,
};
const WHOLE_SUM: Work = { name: 'sum the whole packet', version: 6, run: sumOnInput };

export class InsertionTrial {
  readonly #work: Work;
  readonly #shape: PacketShape;
  readonly #bytes: Uint8Array;
  readonly #watch = new Stopwatch();
  readonly #meter = new Meter();

  constructor(work: Work, size: number, extensionLength: number) {
    this.#work = work;
    this.#shape = { version: work.version, size, extensionLength };
    this.#bytes = makePacket(this.#shape);
  }

  runRound(): void {
    const { run, isRedefined } = this.#work;
    const packet = loadCopies(this.#bytes, 1).at(0);
    if (isRedefined) redefine(packet, 'hop-copy');
    sumOnInput(packet, this.#meter);
    this.#meter.bytes = 0;
    this.#watch.time(REPEATS, () => {
      for (let repeat = 0; repeat < REPEATS; repeat++) run(packet, this.#meter);
    });
  }

  get bestNs(): number {
    return this.#watch.bestNs;
  }

  row(): Row {
    const { size, extensionLength = 0 } = this.#shape;
    const summed = this.#meter.bytes / REPEATS;
    return { work: this.#work.name, size, extensionLength, summed, ns: this.#watch.bestNs };
  }
}

const COLUMNS: readonly Column[] = [
  { key: 'work', label: 'Work' },
  { key: 'size', label: 'Packet', unit: 'bytes' },
  { key: 'extensionLength', label: 'Extension headers', unit: 'bytes' },
  { key: 'summed', label: 'Summed at the first hop', unit: 'bytes' },
  { key: 'ns', label: 'Time', unit: 'ns' },
];

export function zeroPassTables(): Table[] {
  const bySize = [INSERT_IPV4, INSERT_IPV6, INSERT_REDEFINED, WHOLE_SUM].flatMap((work) =>
    PACKET_SIZES.map((size) => new InsertionTrial(work, size, 0)),
  );
  const byExtension = [INSERT_IPV6, INSERT_REDEFINED].flatMap((work) =>
    EXTENSION_LENGTHS.map((length) => new InsertionTrial(work, SIZE_WITH_EXTENSIONS, length)),
  );
  for (let round = 0; round < ROUNDS; round++) {
    for (const trial of [...bySize, ...byExtension]) trial.runRound();
  }
  return [
    {
      name: 'size',
      title: 'Insertion at the first hop, by packet size',
      columns: COLUMNS,
      rows: bySize.map((trial) => trial.row()),
      charts: [{ title: 'Time by packet size', kind: 'line', x: 'size', y: 'ns', series: 'work' }],
      notes: [
        'Insertion is all that follows the sum that the interface takes on input: parsing, adjusting and writing. That sum is in the last rows, as software makes it; the paper has hardware make it as the bytes arrive.',
        "The redefined header's 0 bytes are the first hop's alone. Its destination sums the packet once more, and then reads the headers to derive the transport checksum.",
        `Bytes are read from the meter. Times are the best of ${ROUNDS} runs of ${REPEATS}, on one packet in cache.`,
      ],
    },
    {
      name: 'extension-headers',
      title: 'Insertion at the first hop, by extension header length',
      columns: COLUMNS,
      rows: byExtension.map((trial) => trial.row()),
      charts: [
        {
          title: 'Time by extension header length',
          kind: 'bar',
          x: 'extensionLength',
          y: 'ns',
          series: 'work',
        },
      ],
      notes: [
        'The transport checksum leaves extension headers out, so each of their bytes is summed again and subtracted. The redefined header covers them, which spares the first hop; here its destination does that work instead.',
      ],
    },
    instructionTable(),
  ];
}
