import type { Command } from 'commander';
import { describeError, warn } from '../exit.ts';
import { topologyArgument } from '../testbed/settings.ts';

async function validate(file: string): Promise<void> {
  const { loadTopology } = await import('@underpass/topology/load');
  const topology = await loadTopology(file);
  try {
    topology.requireKeys();
  } catch (error) {
    // The file may be meant for another host, which has the variable.
    warn(describeError(error));
  }
  for (const line of topology.warnings()) warn(`warning: ${line}`);
  const count = (size: number, noun: string): string => `${size} ${noun}${size === 1 ? '' : 's'}`;
  const contents = `${count(topology.sites.size, 'site')}, ${count(topology.links.length, 'link')}`;
  console.log(`${file === '-' ? 'standard input' : file} is valid: ${contents}`);
}

export function register(program: Command): void {
  program
    .command('validate')
    .description('check a topology file, and start nothing')
    .addArgument(topologyArgument('<topology>', '; - for standard input'))
    .action(validate);
}
