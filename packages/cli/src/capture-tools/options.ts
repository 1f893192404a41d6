import { withPort } from '@underpass/analysis/ports';
import { PLANE_NAMES, type PlaneName } from '@underpass/codecs/wire';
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

function addPort(text: string, ports?: ReadonlyMap<number, string>): Map<number, string> {
  try {
    return withPort(text, ports);
  } catch (error) {
    throw error instanceof RangeError ? new InvalidArgumentError(error.message) : error;
  }
}

function planeName(text: string): PlaneName {
  const name = PLANE_NAMES.find((plane) => plane === text.toLowerCase());
  if (name) return name;
  throw new InvalidArgumentError(`The planes are ${PLANE_NAMES.join(', ')}.`);
}
