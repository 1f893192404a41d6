// Classic BPF programs for sockets (socket(7), and the kernel's networking/filter.rst).

import type { Address } from '@underpass/codecs';
import { EtherType, ip, ipv4, ipv6, Protocol, udp } from '@underpass/codecs/wire';
import { NativeMemory } from './native-memory.ts';
import { addressLength } from './socket-address.ts';

/** struct sock_fprog, and straight after it the instructions to which it points. */
export type Program = NativeMemory;
export const PROGRAM_HEADER_LENGTH = 16;
const INSTRUCTIONS_POINTER = 8;

/** struct sock_filter. A jump skips so many instructions. */
type Instruction = readonly [code: number, operand: number, ifTrue?: number, ifFalse?: number];
const Field = { code: 0, ifTrue: 2, ifFalse: 3, operand: 4, size: 8 } as const;

const Code = {
  loadWord: 0x20,
  loadByte: 0x30,
  loadHalf: 0x28,
  loadWordAtX: 0x40,
  loadHalfAtX: 0x48,
  loadIpv4HeaderLengthToX: 0xb1,
  jumpIfEqual: 0x15,
  jumpIfAnyBit: 0x45,
  return: 0x06,
} as const;
/** SKF_NET_OFF: an offset from here counts from the IP header. */
const NETWORK = -0x100000;
/** SKF_AD_PROTOCOL: loading from here gives the packet's EtherType. */
const ETHER_TYPE = -0x1000;
/** No address lies before IPv4's source. */
const FIRST_ADDRESS = 12;
const KEEP: Instruction = [Code.return, -1];
const DISCARD: Instruction = [Code.return, 0];

function assemble(instructions: readonly Instruction[]): Program {
  const program = new NativeMemory(PROGRAM_HEADER_LENGTH + instructions.length * Field.size);
  program.setInt(0, instructions.length);
  program.setPointer(INSTRUCTIONS_POINTER, program.address + PROGRAM_HEADER_LENGTH);
  for (const [index, [code, operand, ifTrue = 0, ifFalse = 0]] of instructions.entries()) {
    const at = PROGRAM_HEADER_LENGTH + index * Field.size;
    program.view.setUint16(at + Field.code, code, true);
    program.view.setUint8(at + Field.ifTrue, ifTrue);
    program.view.setUint8(at + Field.ifFalse, ifFalse);
    program.setInt(at + Field.operand, operand);
  }
  return program;
}

/** For a socket that only sends. ICMP errors still reach it. */
export const REFUSE_ALL: Program = assemble([DISCARD]);

/**
 * For two UDP sockets that share a port: the first gets the datagrams that have a checksum, and the second
 * those that have none. Behind an IPv6 extension header all go to the first, where the kernel requires one.
 */
export function byUdpChecksum(version: number): Program {
  const loadChecksum: Instruction[] =
    version === 4
      ? [
          [Code.loadIpv4HeaderLengthToX, NETWORK],
          [Code.loadHalfAtX, NETWORK + udp.Field.checksum],
        ]
      : [
          [Code.loadByte, NETWORK + ipv6.Field.nextHeader],
          [Code.jumpIfEqual, Protocol.udp, 0, 2],
          [Code.loadHalf, NETWORK + ipv6.HEADER_LENGTH + udp.Field.checksum],
        ];
  return assemble([...loadChecksum, [Code.jumpIfEqual, 0, 1, 0], [Code.return, 0], [Code.return, 1]]);
}

/** For a packet socket: keeps what comes from or goes to an address that has the first 32 bits of one of these. */
export function byAddress(version: number, addresses: readonly Address[]): Program {
  const source = ip.addressesField(version);
  const tests = [source, source + addressLength(version)].flatMap((field) =>
    addresses.flatMap((address): Instruction[] => [
      [Code.loadWord, field],
      [Code.jumpIfEqual, Buffer.from(address).readInt32BE(), 0, 1],
      KEEP,
    ]),
  );
  return assemble([...tests, DISCARD]);
}

const lastWordOf = (address: Address): number => Buffer.from(address).readInt32BE(address.length - 4);

/**
 * Loads each place at which an address may end, since every header is a whole number of 16-bit words. A load past
 * the packet's end discards it. X stays zero: the kernel translates a load through X into far less code, and it
 * charges a filter's code to the socket.
 */
function loadsUpTo(depth: number): Instruction[] {
  return Array.from({ length: (depth - FIRST_ADDRESS) / 2 - 1 }, (_, index) => [
    Code.loadWordAtX,
    FIRST_ADDRESS + 2 * index,
  ]);
}

/** Goes on to the instructions after these only if the last 32 bits of the address are found. */
function search(address: Address, depth: number): Instruction[] {
  const loads = loadsUpTo(depth);
  const steps = loads.flatMap((load, index): Instruction[] => [
    load,
    [Code.jumpIfEqual, lastWordOf(address), 2 * (loads.length - index) - 1, 0],
  ]);
  return [...steps, DISCARD];
}

/** For a packet socket: keeps what has one of these addresses in its first `depth` bytes, inside any tunnel too. */
export function mentioningAny(addresses: readonly Address[], depth: number): Program {
  const tests = addresses.flatMap((address): Instruction[] => [
    [Code.jumpIfEqual, lastWordOf(address), 0, 1],
    KEEP,
  ]);
  return assemble([...loadsUpTo(depth).flatMap((load) => [load, ...tests]), DISCARD]);
}

/**
 * For a packet socket: keeps what has both addresses in its first `depth` bytes, which is at most 256. It also keeps
 * all ICMP and all fragments, since those can concern such a packet without showing its addresses.
 */
export function mentioningBoth(first: Address, second: Address, depth: number): Program {
  return assemble([
    [Code.loadHalf, ETHER_TYPE],
    [Code.jumpIfEqual, EtherType.ipv4, 0, 4],
    [Code.loadByte, ipv4.Field.protocol],
    [Code.jumpIfEqual, Protocol.icmp, 6, 0],
    [Code.loadHalf, ipv4.Field.fragment],
    [Code.jumpIfAnyBit, ipv4.MORE_FRAGMENTS | ipv4.FRAGMENT_OFFSET, 4, 5],
    [Code.jumpIfEqual, EtherType.ipv6, 0, 4],
    [Code.loadByte, ipv6.Field.nextHeader],
    [Code.jumpIfEqual, Protocol.icmpv6, 1, 0],
    [Code.jumpIfEqual, Protocol.fragment, 0, 1],
    KEEP,
    ...search(first, depth),
    ...search(second, depth),
    KEEP,
  ]);
}
