import { type ReactNode, useId } from 'react'
import type { Cost, MethodCost, Spending, UsageReport } from './api'
import { count } from './format'

export type SetBan = (visitor: string, isBanned: boolean) => void

export function Visitors({ report, setBan }: { report: UsageReport; setBan: SetBan }): ReactNode {
  const { visitors, otherVisitors, feeds, server, banned } = report
  const button = (id: string, isBanned: boolean): ReactNode => (
    <button
      type="button"
      aria-label={`${isBanned ? 'Lift ban on' : 'Ban'} ${id}`}
      onClick={() => setBan(id, !isBanned)}
    >
      {isBanned ? 'Lift ban' : 'Ban'}
    </button>
  )
  const groups = { 'Other visitors': otherVisitors, 'Shared feeds': feeds, 'Server reads': server }
  const bannedOthers = banned.filter((id) => !visitors.some((visitor) => visitor.id === id))
  return (
    <>
      <Table title="Costliest visitors today" first="Visitor">
        {visitors.map(({ id, isBanned, ...spending }) => (
          <Row key={id} cost={spending} detail={dearestOf(spending)} action={button(id, isBanned)}>
            <bdi>{id}</bdi> {isBanned && <em>banned</em>}
          </Row>
        ))}
        {Object.entries(groups)
          .filter(([, { methods }]) => methods.length > 0)
          .map(([name, spending]) => (
            <Row key={name} cost={spending} detail={dearestOf(spending)}>
              {name}
            </Row>
          ))}
      </Table>
      {bannedOthers.length > 0 && (
        <section>
          <h2>Also banned</h2>
          <ul>
            {bannedOthers.map((id) => (
              <li key={id}>
                <bdi>{id}</bdi> {button(id, true)}
              </li>
            ))}
          </ul>
        </section>
      )}
    </>
  )
}

export function Methods({ methods }: { methods: MethodCost[] }): ReactNode {
  return (
    <Table title="Costliest methods today" first="Method">
      {methods.map(({ chain, method, ...cost }) => {
        const pushed =
          cost.pushedBytes > 0 ? `, ${count(cost.pushedBytes)} bytes of pushed heads` : ''
        return (
          <Row key={`${chain} ${method}`} cost={cost} detail={`Chain ${chain}${pushed}`}>
            <code>{method}</code>
          </Row>
        )
      })}
    </Table>
  )
}

function dearestOf({ methods: [first] }: Spending): string | undefined {
  return first && `Mostly ${first.method} on chain ${first.chain}`
}

function Table(props: { title: string; first: string; children: ReactNode }): ReactNode {
  const id = useId()
  return (
    <section>
      <h2 id={id}>{props.title}</h2>
      <table aria-labelledby={id}>
        <thead>
          <tr>
            {[props.first, 'Calls', 'Upstream calls', 'Units'].map((name) => (
              <th key={name} scope="col">
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{props.children}</tbody>
      </table>
    </section>
  )
}

type RowProps = { cost: Cost; detail: string | undefined; action?: ReactNode; children: ReactNode }

function Row({ cost, detail, action, children }: RowProps): ReactNode {
  return (
    <tr>
      <th scope="row">
        <div>
          <span>
            {children}
            <small>{detail}</small>
          </span>
          {action}
        </div>
      </th>
      <td>{count(cost.calls)}</td>
      <td>{count(cost.upstreamCalls)}</td>
      <td>{count(cost.units)}</td>
    </tr>
  )
}
