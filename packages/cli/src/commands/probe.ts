import { LIMITS } from '@underpass/probe/limits';
import type { Command } from 'commander';
import { portOption } from '../capture-tools/options.ts';
import { wholeNumber } from '../options.ts';

const SAFETY = `
Run it on a Linux node of the overlay. The far end needs nothing installed.
It changes no setting and binds no tunnel port. It sends only to the target and to the target's
tunnel endpoint, from this node's own addresses: at most ${LIMITS.packetsPerSecond} packets a second, and ${LIMITS.packets} packets
in all. It ends within ${LIMITS.seconds} seconds.
It needs root or CAP_NET_RAW. Without that, it reads the node's tables and tries only TCP and UDP.
The exit status is 0 if the overlay works, 1 if a fault was found, and 2 if it cannot tell.`;

export function register(program: Command): void {
  program
    .command('probe')
    .description('test the live overlay from this node toward an inner address')
    .argument('<target>', "an IPv4 or IPv6 address in the overlay, such as a pod's")
    .option('--json', 'print the report as one JSON object')
    .option('--write <file>', 'keep what it captured, as a pcap file')
    .option('--from <address>', "the node's own address to send from (default: one in the overlay)")
    .option(
      '--tcp-port <n>',
      'a TCP port that the target admits (default: a closed one)',
      wholeNumber(1, 0xffff),
    )
    .option('--udp-port <n>', 'the same for UDP', wholeNumber(1, 0xffff))
    .addOption(portOption())
    .addHelpText('after', SAFETY)
    .action(async (target, options) => (await import('../probe/run.ts')).run(target, options));
}
