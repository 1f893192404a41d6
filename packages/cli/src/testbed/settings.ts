// The options and environment that `up` and `serve` share.

import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { BrokerSettings } from '@underpass/fabric';
import { Argument, Option } from 'commander';
import { wholeNumber } from '../options.ts';

export const CONSOLE_PORT = 8080;
/** One for each of the fabric's partitions. */
export const MOST_REPLICAS = 60;
/** JetStream's own limit. */
const MOST_STORE_REPLICAS = 5;

const EXAMPLES = fileURLToPath(new URL('../../../../deploy/topologies', import.meta.url));
export const DEMO_TOPOLOGY = join(EXAMPLES, 'demo.yaml');

/** Finds an example by its name, or by its path in a checkout, from any folder. A real file of that name comes first. */
function fileOrExample(path: string): string {
  const [, name = path] = /^(?:\.\/)?deploy\/topologies\/(.*)\.yaml$/.exec(path) ?? [];
  const example = join(EXAMPLES, `${name}.yaml`);
  const isExample = /^\w[\w-]*$/.test(name) && existsSync(example);
  return isExample && (!existsSync(path) || statSync(path).isDirectory()) ? example : path;
}

export const topologyArgument = (name: string, more: string): Argument =>
  new Argument(name, `a topology file, or the name of an example, such as pair${more}`).argParser(
    fileOrExample,
  );

export const hostOption = (): Option =>
  new Option('--host <address>', 'listen on this address; any but loopback needs UNDERPASS_TOKEN')
    .default('127.0.0.1')
    .env('UNDERPASS_HOST');

export const natsOption = (): Option =>
  new Option(
    '--nats <url>',
    'use this NATS server instead of starting one; commas separate the servers of a cluster',
  ).env('UNDERPASS_NATS');

export const stateOption = (): Option =>
  new Option('--state <folder>', "keep the embedded broker's store here (default: a temporary folder)").env(
    'UNDERPASS_STATE',
  );

/** Credentials come from the environment or the URL, never from options of their own. */
export function brokerSettings(urls: string): BrokerSettings {
  const { env } = process;
  return {
    urls: [urls],
    token: env.UNDERPASS_NATS_TOKEN,
    user: env.UNDERPASS_NATS_USER,
    password: env.UNDERPASS_NATS_PASSWORD,
    credsFile: env.UNDERPASS_NATS_CREDS,
    caFile: env.UNDERPASS_NATS_CA,
    certFile: env.UNDERPASS_NATS_CERT,
    keyFile: env.UNDERPASS_NATS_KEY,
  };
}

export const storeReplicasOption = (): Option =>
  new Option('--store-replicas <count>', 'how many brokers of a cluster keep the store')
    .argParser(wholeNumber(1, MOST_STORE_REPLICAS))
    .default(1)
    .env('UNDERPASS_STORE_REPLICAS');
