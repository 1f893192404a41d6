import type { ExperimentInfo } from './result.ts';

/** These run on the engine alone, in a few seconds, so the console offers them too. */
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

/** It needs a lab with real routers, so its code is in `packages/lab`, and only the command line runs it. */
export const TCP_OVER_TCP: ExperimentInfo = {
  name: 'tcp-over-tcp',
  title: 'TCP inside TCP',
  summary:
    "A real TCP stream's throughput and the latency of small messages, over GTE and over UDP, by loss and delay. It takes about five minutes, and needs what exec needs.",
};

export type ExperimentName = (typeof EXPERIMENTS)[number]['name'];
