import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { HostReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { sendOnJourney } from '../journey/journey-view.tsx';
import { formatCount } from '../ui/format.ts';
import { Caveats, Panel, ReasonCounts, SiteName } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';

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
  const action = useAction();
  const trace = (from: string): unknown => sendOnJourney(action, { from }, apiPath('packets', 'next'));
  const hint = (
    <>
      To attach one, as root: <code>underpass exec {shellWord(site)} -- bash</code>. With{' '}
      <code>--underlay</code> it takes the place of the site’s tunnel endpoint.
    </>
  );
  return (
    <Panel
      title="Programs"
      hint={hint}
      tools={action.isBusy && <output class="hint">Waiting for a packet…</output>}
    >
      <Refusals of={action} />
      {hosts.length > 0 && (
        <div class="scrolls">
          <table class="table cards">
            <thead>
              <tr>
                <th>Program</th>
                <th>Site</th>
                <th>Attached as</th>
                <th>Addresses</th>
                <th class="number">Packets sent</th>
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
                  <td data-label="Attached as">{host.underlay ? 'the tunnel endpoint' : 'a host'}</td>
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
                    <button type="button" aria-busy={action.isBusy} onClick={() => trace(host.site)}>
                      Trace the next packet
                    </button>
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
      <Caveats notices={hosts.flatMap(({ notices }) => notices)} />
    </Panel>
  );
}
