import { type Command, Option } from 'commander';
import { consoleUrlOption } from '../client/options.ts';
import type { SendOptions } from '../client/send.ts';
import { positiveNumber, wholeNumber } from '../options.ts';

const rateOrMax = (text: string): number | 'max' =>
  /^max$/i.test(text) ? 'max' : positiveNumber('packetRate')(text);
const sizeOrImix = (text: string): number | 'imix' =>
  /^imix$/i.test(text) ? 'imix' : wholeNumber(0, 0xffff, 'bytes')(text);

export function register(program: Command): void {
  program
    .command('send')
    .description('send a packet through a running testbed and show its journey; with --rate, send a flow')
    .requiredOption('--from <site>', 'the site that sends')
    .option('--to <site>', 'the site that receives; without it, --hex is routed by its destination address')
    .option('--plane <plane>', 'use this plane instead of the negotiated one')
    .addOption(
      new Option('--protocol <name>', 'the protocol of generated packets (default: udp)').choices([
        'tcp',
        'udp',
        'icmp',
      ]),
    )
    .option('--size <bytes>', 'the payload size of generated packets; a flow also takes "imix"', sizeOrImix)
    .addOption(new Option('--family <version>', 'the IP version of generated packets').choices(['4', '6']))
    .option('--hex <digits>', 'send these bytes instead: hex, a dump or a C array; - reads standard input')
    .addOption(
      new Option('--link <type>', 'what --hex starts with (default: worked out from the bytes)').choices([
        'ip',
        'ethernet',
        'nsh',
      ]),
    )
    .addOption(
      flowOption('--rate <packets>', 'send a flow of this many packets a second, or "max"').argParser(
        rateOrMax,
      ),
    )
    .addOption(
      flowOption('--duration <seconds>', 'how long the flow runs (default: 10)').argParser(
        positiveNumber('seconds'),
      ),
    )
    .addOption(
      flowOption('--flows <count>', 'spread the packets over this many pairs of ports').argParser(
        wholeNumber(1, 1e6),
      ),
    )
    .option('--json', 'print the answer as JSON')
    .addOption(consoleUrlOption())
    .action(async (options: SendOptions) => (await import('../client/send.ts')).send(options));
}

function flowOption(flags: string, description: string): Option {
  return new Option(flags, description).conflicts(['hex', 'link']);
}
