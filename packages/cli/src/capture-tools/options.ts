import { PLANE_NAMES, type PlaneName } from '@underpass/dataplane';
import { InvalidArgumentError, Option } from 'commander';

export const INPUT_HELP =
  'a pcap or pcapng file, plain or compressed with gzip, zstd or lz4; - for standard input';
export const OUTPUT_HELP =
  'the file to write: pcap, or pcapng if its name ends in .pcapng; - for standard output';

export type OutputLink = 'ethernet' | 'raw';

export function planeOption(description: string): Option {
  return new Option('--as <plane>', `${description}: ${PLANE_NAMES.join(', ')}`).argParser(planeName);
}

export function portOption(): Option {
  const description = 'name the tunnel on a port, such as 8473=vxlan; may be repeated';
  return new Option('--port <n=plane>', description).argParser(addPort);
}

export function linkOption(description: string): Option {
  return new Option('--link <type>', description).choices(['ethernet', 'raw']);
}

function addPort(text: string, ports: ReadonlyMap<number, string> = new Map()): Map<number, string> {
  const [, digits, name = ''] = /^\s*(\d+)\s*[=:]\s*(\S+)\s*$/.exec(text.toLowerCase()) ?? [];
  const port = Number(digits);
  if (!(port >= 1 && port <= 0xffff))
    throw new InvalidArgumentError('Give a port from 1 to 65535 and its plane, as in 8473=vxlan.');
  if ((ports.get(port) ?? name) !== name)
    throw new InvalidArgumentError(`Port ${port} is already named as ${ports.get(port)}.`);
  return new Map(ports).set(port, name);
}

function planeName(text: string): PlaneName {
  const name = PLANE_NAMES.find((plane) => plane === text.toLowerCase());
  if (name) return name;
  throw new InvalidArgumentError(`The planes are ${PLANE_NAMES.join(', ')}.`);
}
