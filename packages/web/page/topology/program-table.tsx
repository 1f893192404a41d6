import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { HostReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { showJourney } from '../journey/journey-view.tsx';
import { formatCount } from '../ui/format.ts';
import { Panel, ReasonCounts, SiteName } from '../ui/parts.tsx';
import { Refusal } from '../ui/states.tsx';

const shellWord = (text: string): string =>
  /^\w[\w.-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

/** The real programs that `underpass exec` has attached. `site` is the one that the hint names. */
export function ProgramTable({
  hosts,
  site,
}: {
  readonly hosts: readonly HostReport[];
  readonly site: string;
}): VNode {
  const { busy, error, run } = useAction<void>();
  const trace = (from: string): void => run(() => showJourney(apiPath('packets', 'next'), { from }));
  const hint = (
    <>
      To attach one, as root: <code>underpass exec {shellWord(site)} -- bash</code>
    </>
  );
  return (
    <Panel title="Programs" hint={hint} tools={busy && <output class="hint">Waiting for a packet…</output>}>
      <Refusal error={error} />
      {hosts.length > 0 && (
        <div class="scrolls">
          <table class="table cards">
            <thead>
              <tr>
                <th>Program</th>
                <th>Site</th>
                <th>Addresses</th>
                <th class="number">Sent</th>
                <th class="number">Received</th>
                <th>Dropped</th>
                <td />
              </tr>
            </thead>
            <tbody>
              {hosts.map((host) => (
                <tr key={host.id}>
                  <td>
                    <SiteName name={host.program || host.id} />
                  </td>
                  <td data-label="Site">
                    <SiteName name={host.site} />
                  </td>
                  <td data-label="Addresses">{host.addresses.join(', ')}</td>
                  <td data-label="Sent" class="number">
                    {formatCount(host.offered)}
                  </td>
                  <td data-label="Received" class="number">
                    {formatCount(host.received)}
                  </td>
                  <td data-label="Dropped">
                    <ReasonCounts counts={host.drops} />
                  </td>
                  <td class="number">
                    <button type="button" disabled={busy} onClick={() => trace(host.site)}>
                      Trace the next packet
                    </button>
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
    </Panel>
  );
}
