import type { ExperimentInfo } from './result.ts';

export const EXPERIMENTS = [
  {
    name: 'offload',
    title: 'What checksum offload saves',
    summary: 'Bytes summed and time taken on host and NIC, by NIC type, technique and packet size.',
  },
  {
    name: 'zero-pass',
    title: 'The cost of zero-pass insertion',
    summary:
      "Insertion by packet size and extension header length, and the 1995 paper's instruction sequences.",
  },
  {
    name: 'overhead',
    title: 'Bytes on the wire',
    summary:
      "Each plane's size for a TCP ACK, an RTP packet and a full segment, beside the compact draft's table.",
  },
  {
    name: 'corruption',
    title: 'What each scheme detects',
    summary: 'Damage detected and missed, by where it strikes and by what it does.',
  },
  {
    name: 'latency',
    title: 'What the sum adds to a round trip',
    summary:
      'A request and its reply, by size and link rate, with the sum in software, in the NIC, and zero-pass.',
  },
] as const satisfies readonly ExperimentInfo[];

export type ExperimentName = (typeof EXPERIMENTS)[number]['name'];
