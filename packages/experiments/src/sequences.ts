// The paper's instruction sequences, each run on its machine and set against the underlay's own code.

import { finish, Meter } from '@underpass/checksum';
import { ip, ipv6, zeroPassIpv6 } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import {
  adjustedSum,
  insertNetworkChecksum,
  lowerTtl,
  Random,
  redefine,
  sumAsSent,
  sumOnInput,
} from '@underpass/underlay';
import { loadCopies } from './hosts.ts';
import { type Instruction, Machine } from './machine.ts';
import { makePacket } from './packets.ts';
import type { Row, Table } from './result.ts';

const TRIALS = 1000;
const unread = new Meter();
const FirstWord = { high: 0, low: 2 } as const;

/** Section 4.1.1. */
const ADJUST: readonly Instruction[] = [
  ['LOAD', 'CHK', 'interface'],
  ['LOAD', 'R1', FirstWord.high],
  ['SUB', 'CHK', 'R1'],
  ['LOAD', 'R1', FirstWord.low],
  ['SUB', 'CHK', 'R1'],
  ['LOAD', 'R1', ipv6.Field.nextHeader],
  ['SUB', 'CHK', 'R1'],
  ['LSH', 'R1', 8],
  ['ADD', 'CHK', 'R1'],
];

/** The paper counts these two, and does not print them. */
const TEST_FOR_EXTENSION: readonly Instruction[] = [
  ['LOADB', 'R2', ipv6.Field.nextHeader],
  ['BRANCH', 'R2'],
];

/** Section 4.2, as is the next. The paper prints ADD. */
const routerUpdate = (operation: 'ADD' | 'SUB'): readonly Instruction[] => [
  ['LOAD', 'CHK', zeroPassIpv6.Field.checksum],
  ['NOT', 'CHK'],
  [operation, 'CHK', 1],
  ['NOT', 'CHK'],
  ['STORE', 'CHK', zeroPassIpv6.Field.checksum],
];

const HOP_COPY: readonly Instruction[] = [
  ['LOAD', 'CHK', 'interface'],
  ['NOT', 'CHK'],
  ['LOADB', 'R1', ipv6.Field.hopLimit],
  ['LOADB', 'R2', zeroPassIpv6.Field.hopCopy],
  ['SUB', 'R2', 'R1'],
  ['ADD', 'CHK', 'R2'],
  ['NOT', 'CHK'],
];

/** Runs a program on a `complete` packet. Returns the machine, and what the real code leaves in CHK's place. */
type Check = (program: readonly Instruction[], packet: Packet, random: Random) => readonly [Machine, number];

const checkAdjustment: Check = (program, packet) => [
  new Machine(packet.bytes(), packet.sum).run(program),
  adjustedSum(packet, unread),
];

const checkRouter: Check = (program, packet) => {
  sendRedefined(packet, 'router-update');
  const machine = new Machine(packet.bytes().slice(), 0).run(program);
  lowerTtl(packet, 'router-update');
  return [machine, packet.view.getUint16(packet.start + zeroPassIpv6.Field.checksum)];
};

const checkHopCopy: Check = (program, packet, random) => {
  sendRedefined(packet, 'hop-copy');
  for (let routers = random.below(32); routers > 0; routers--) lowerTtl(packet, 'hop-copy');
  sumOnInput(packet, unread);
  return [
    new Machine(packet.bytes(), finish(packet.sum)).run(program),
    finish(sumAsSent(packet, 'hop-copy')),
  ];
};

function sendRedefined(packet: Packet, header: 'router-update' | 'hop-copy'): void {
  redefine(packet, header);
  sumOnInput(packet, unread);
  insertNetworkChecksum(packet);
}

function randomPacket(random: Random, seed: number): Packet {
  const protocol = random.chance(0.5) ? 'tcp' : 'udp';
  const packet = loadCopies(makePacket({ version: 6, protocol, size: 60 + random.below(200), seed }), 1).at(
    0,
  );
  packet.view.setUint32(packet.start, (6 << 28) | random.below(2 ** 28));
  ip.setTtl(packet.view, packet.start, 2 + random.below(254));
  sumOnInput(packet, unread);
  return packet;
}

function measure(sequence: string, paper: number, program: readonly Instruction[], check: Check): Row {
  const random = new Random(1);
  let agreed = 0;
  for (let trial = 0; trial < TRIALS; trial++) {
    const [machine, expected] = check(program, randomPacket(random, trial), random);
    // 0x0000 and 0xffff are one number.
    if ((machine.registers.CHK - expected) % 0xffff === 0) agreed++;
  }
  return { sequence, paper, counted: program.length, agrees: (100 * agreed) / TRIALS };
}

export function instructionTable(): Table {
  return {
    name: 'instructions',
    title: "The paper's sequences, run on a model of its machine",
    columns: [
      { key: 'sequence', label: 'Sequence' },
      { key: 'paper', label: 'Paper says', unit: 'instructions' },
      { key: 'counted', label: 'Length of the listing', unit: 'instructions' },
      { key: 'agrees', label: 'Agrees with the real code', unit: '%' },
    ],
    rows: [
      measure('adjust, no extension headers', 9, ADJUST, checkAdjustment),
      measure('adjust, after testing for one', 11, [...TEST_FOR_EXTENSION, ...ADJUST], checkAdjustment),
      measure('router update, as printed', 5, routerUpdate('ADD'), checkRouter),
      measure('router update, with SUB for ADD', 5, routerUpdate('SUB'), checkRouter),
      measure('Hop Copy, at the destination', 7, HOP_COPY, checkHopCopy),
    ],
    charts: [{ title: 'Instructions in each listing', kind: 'bar', x: 'sequence', y: 'counted' }],
    notes: [
      "No sequence loops, so a count is only the length of its listing, and no measurement. The two instructions that test for an extension header are not printed in the paper, and are Underpass's own.",
      `Each sequence runs on ${TRIALS} random IPv6 packets, and its result is compared with that of the code that the links use.`,
      "The paper's text says that a router adds one to the checksum, which is right. Its listing adds one to the checksum's complement, which takes one away. The count stands once ADD is SUB.",
    ],
  };
}
