import { type Command, Option } from 'commander';
import { planeOption } from '../capture-tools/options.ts';
import { collect, wholeNumber } from '../options.ts';

const OWN_EQUIPMENT = `
Run it only against equipment of your own: it sends packets that are wrong on purpose.
It sends only to the address that it is given, at most 100 packets a second.
The status is 1 if a case fails. It is 2 if the peer never answers or the run does not finish.`;

/** The command takes its options wherever they stand, so its subcommand finds these among the global ones. */
function withSharedOptions(command: Command): Command {
  return command
    .option('--instance <n>', 'the instance ID, VNI or group (default: 0)', wholeNumber(0, 0xffffff))
    .option('--json', 'print a line of JSON for each case')
    .option('--pcap <file>', 'save the whole exchange')
    .option('--junit <file>', 'write a JUnit report')
    .option(
      '--time-limit <time>',
      'stop sending after this long (default: 25s)',
      wholeNumber(1, 3600, 'seconds'),
    )
    .addHelpText('after', OWN_EQUIPMENT);
}

export function register(program: Command): void {
  const conform = program
    .command('conform')
    .description("test another implementation's tunnel or map-server against the specs")
    .usage('--as <plane> --local <rloc> --remote <rloc> --from <eid> --to <eid> [options]')
    .addOption(planeOption("the peer's plane"))
    .option('--local <rloc>', "an address of this host, at which the peer's tunnel is pointed")
    .option('--remote <rloc>', "the peer's outer address")
    .option('--from <eid>', 'the address to take inside the tunnel; give one for each IP version', collect)
    .option('--to <eid>', 'a host behind the peer; give one for each IP version', collect)
    .option('--via <eid>', 'the gateway that leads to that host, if the tunnel carries Ethernet', collect)
    .option(
      '--port <n>',
      "the port on which both ends receive (default: the plane's own)",
      wholeNumber(1, 0xffff),
    )
    .option(
      '--mtu <bytes>',
      "the underlay's MTU (default: the route's, up to 1500)",
      wholeNumber(1280, 16_000, 'bytes'),
    )
    .option('--draft', 'judge lisp-gpe by draft 07 instead of RFC 9305')
    .option('--local-prefix <prefix>', 'for compact LISP: the IPv6 prefix that is routed to this host')
    .option('--remote-prefix <prefix>', 'for compact LISP: the IPv6 prefix that is routed to the peer');
  withSharedOptions(conform).action(async (options) =>
    (await import('../conform/run.ts')).conformTunnel(options),
  );

  const mapServer = conform
    .command('map-server')
    .description('test a LISP map-server, and remove what was registered')
    .argument('<address>', 'ADDR, ADDR:PORT or [IPv6]:PORT; the usual port is 4342')
    .requiredOption(
      '--prefix <prefix>',
      "an EID prefix that the key's site may register, and that is not in use",
    )
    .addOption(new Option('--key <secret>', "the site's key").env('UNDERPASS_SITE_KEY').makeOptionMandatory())
    .option('--key-id <n>', 'the ID of that key (default: 0)', wholeNumber(0, 0xff))
    .option('--local <rloc>', 'the address of this host to use')
    .option('--planes', 'also send the Multiple Data-Planes LCAF (type 16), which crashes some servers');
  withSharedOptions(mapServer).action(async (address: string, _options, command: Command) =>
    (await import('../conform/run.ts')).conformMapServer(address, command.optsWithGlobals()),
  );
}
