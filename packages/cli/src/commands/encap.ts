import { type Command, Option } from 'commander';
import { INPUT_HELP, linkOption, OUTPUT_HELP, planeOption } from '../capture-tools/options.ts';
import { wholeNumber } from '../options.ts';

const MAX_INSTANCE = 0xffffff;
const MTU = { least: 68, most: 0xffff } as const;

export function register(program: Command): void {
  const payload = new Option(
    '--payload <kind>',
    'carry whole frames, or IP packets without their link header',
  );
  program
    .command('encap')
    .description("wrap a capture's packets in a tunnel")
    .argument('<in>', INPUT_HELP)
    .argument('<out>', OUTPUT_HELP)
    .addOption(planeOption('the tunnel to wrap them in').makeOptionMandatory())
    .option('--src <address>', 'the outer source; an IPv6 prefix for the compact planes (default: 192.0.2.1)')
    .option(
      '--dst <address>',
      'the outer destination; an IPv6 prefix for the compact planes (default: 192.0.2.2)',
    )
    .option('--port <n>', "the outer destination port (default: the plane's own)", wholeNumber(1, 0xffff))
    .option('--instance <n>', 'the instance ID, VNI or group', wholeNumber(0, MAX_INSTANCE), 0)
    .option('--rco', 'leave inner TCP and UDP checksums to the receiver (Remote Checksum Offload)')
    .option(
      '--mtu <bytes>',
      'the longest outer IP packet (default: 65535)',
      wholeNumber(MTU.least, MTU.most, 'bytes'),
    )
    .option(
      '--variant <n>',
      'for gte: 1 sends bare IP packets, with no GUE header (default: 0)',
      wholeNumber(0, 1),
    )
    .addOption(
      new Option('--flavour <name>', 'for gte: transport leaves out the IP header').choices([
        'network',
        'transport',
      ]),
    )
    .option(
      '--length-size <bytes>',
      "for gte: the size of each message's length (default: 4)",
      wholeNumber(1, 4),
    )
    .option('--template', 'for gte: send the GUE header once for each connection, and not in every message')
    .addOption(payload.choices(['ethernet', 'ip']))
    .addOption(linkOption('the link type to write').default('raw'))
    .action(async (input, output, options) => {
      const { encap } = await import('../capture-tools/encap.ts');
      await encap(input, output, options);
    });
}
