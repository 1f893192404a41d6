import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { type ConsoleOptions, consoleUrlOption } from '../client/options.ts';

/** The part of a JSON Schema that the help reads. */
interface Schema {
  readonly description?: string;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly items?: Schema;
  readonly additionalProperties?: Schema;
}

/** It is generated from the topology's schema. Reading it spares every other command from loading zod. */
const SCHEMA_FILE = new URL('../../../../deploy/topology.schema.json', import.meta.url);
const FIXED_WHILE_RUNNING = ['between', 'key', 'external'];

function keysOf({ properties = {} }: Schema, prefix = ''): [key: string, meaning: string][] {
  return Object.entries(properties).flatMap(([key, inner]) =>
    inner.properties ? keysOf(inner, `${prefix}${key}.`) : [[prefix + key, inner.description ?? '']],
  );
}

function describeKeys(command: Command, section: 'links' | 'sites'): string {
  const { items, additionalProperties } = JSON.parse(readFileSync(SCHEMA_FILE, 'utf8')).properties[section];
  const keys = keysOf(items ?? additionalProperties).filter(([key]) => !FIXED_WHILE_RUNNING.includes(key));
  const width = Math.max(...keys.map(([key]) => key.length));
  const help = command.createHelp();
  return `\nKeys:\n${keys.map(([key, meaning]) => help.formatItem(key, width, meaning, help)).join('\n')}`;
}

function takesSettings(command: Command, section: 'links' | 'sites'): Command {
  return command
    .argument(
      '[key=value...]',
      'keys of the topology file, with values as you would write them there. Dots reach into a section, and KEY= restores the default',
    )
    .option('--json', 'print all the settings as JSON')
    .addOption(consoleUrlOption())
    .addHelpText('after', () => describeKeys(command, section));
}

export function register(program: Command): void {
  const link = program
    .command('link')
    .description('show or change a link of a running testbed')
    .argument('<site>', 'one end of the link')
    .argument('<other>', 'the other end');
  takesSettings(link, 'links').action(
    async (a: string, b: string, settings: string[], options: ConsoleOptions) =>
      (await import('../client/settings.ts')).link(a, b, settings, options),
  );

  const site = program
    .command('site')
    .description('show or change a site of a running testbed')
    .argument('<name>', 'the site');
  takesSettings(site, 'sites').action(async (name: string, settings: string[], options: ConsoleOptions) =>
    (await import('../client/settings.ts')).site(name, settings, options),
  );
}
