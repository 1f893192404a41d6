import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { apiPath, queryString } from '../api/client.ts';
import type { MappingList, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { Pager } from '../ui/pager.tsx';
import { Panel, PlaneChip, SiteName } from '../ui/parts.tsx';
import { Empty, Pending } from '../ui/states.tsx';

const INTERVAL_MS = 2000;
const ROWS = 50;

export function MappingTable({ planes }: { readonly planes: readonly Plane[] }): VNode {
  const [offset, setOffset] = useState(0);
  const { value, error } = usePolled<MappingList>(
    apiPath('mappings') + queryString({ offset, limit: ROWS }),
    INTERVAL_MS,
  );
  return (
    <Panel
      title="Mappings"
      hint="What the map-server holds"
      tools={
        value && (
          <Pager noun="mappings" offset={offset} size={ROWS} total={value.total} onChange={setOffset} />
        )
      }
    >
      {value === undefined && <Pending what="mappings" error={error} />}
      {value?.total === 0 && <Empty title="No site has registered" />}
      {value && value.total > 0 && (
        <div class="scrolls mappings">
          <table class="table cards">
            <thead>
              <tr>
                <th>Site and prefix</th>
                <th>Locators</th>
                <th>Accepts</th>
              </tr>
            </thead>
            <tbody>
              {value.mappings.map(({ site, instance, prefix, locators, planes: accepted, rco }) => (
                <tr key={`${instance} ${prefix}`}>
                  <td>
                    <SiteName name={site} />
                    <code>{prefix}</code>
                    {instance > 0 && <span class="hint">instance {instance}</span>}
                  </td>
                  <td>
                    {locators.map(({ address, reachable }, index) => (
                      <code key={index}>{reachable ? address : <s>{address}</s>}</code>
                    ))}
                  </td>
                  <td>
                    <span class="chips">
                      {[...accepted, ...(rco ? ['rco'] : [])].map((name) => (
                        <PlaneChip key={name} planes={planes} name={name} />
                      ))}
                    </span>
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
