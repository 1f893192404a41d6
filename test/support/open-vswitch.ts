import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import type { Host } from './netns.ts';
import { scratch } from './router.ts';

/** Runs Open vSwitch's two daemons in the namespace. Returns the variables by which its tools find them. */
export function startOpenVswitch(host: Host): Record<string, string> {
  const folder = mkdtempSync(join(scratch, 'ovs-'));
  const env = { OVS_RUNDIR: folder, OVS_DBDIR: folder, OVS_LOGDIR: folder, OVS_SYSCONFDIR: folder };
  host.spawn(['sh', '-c', `ovsdb-tool create && exec ovsdb-server --remote=punix:${folder}/db.sock`], {
    env,
  });
  host.sh(`OVS_RUNDIR=${folder} ovs-vsctl --retry --no-wait init`);
  host.spawn(['ovs-vswitchd', '--disable-system'], { env });
  return env;
}
