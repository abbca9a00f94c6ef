import type { Cost, Spending, Unit, UsageReport } from '../protocol/usage'
import { askDeployment, asText, quoted } from './support/admin'
import { fail, readArguments } from './support/command'

const usage = 'Usage: npm run usage -- <url> [--json]    with RPC_ADMIN_TOKEN set'
const { values, positionals } = readArguments(usage, { json: { type: 'boolean' } })
const [url] = positionals
if (!url || positionals.length > 1) fail(usage)

const report = await askDeployment<UsageReport>(url)
const lines = values.json ? [JSON.stringify(report)] : describe(report)
console.log(lines.map(asText).join('\n'))

function describe(report: UsageReport): string[] {
  const { total, saved, month, visitors, methods, hours, banned, unitNames } = report
  const inUnits = ({ byUnit }: Cost): string =>
    Object.entries(byUnit)
      .map(([unit, value]) => `${count(value)} ${unitNames[unit as Unit]}`)
      .join(' and ') || '0'
  const groups = {
    'Other visitors': report.otherVisitors,
    'Shared feeds': report.feeds,
    'Server reads': report.server,
  }
  const spenders = [
    ...visitors.map((each) => spender(quoted(each.id) + (each.isBanned ? ' (banned)' : ''), each)),
    ...Object.entries(groups)
      .filter(([, { methods }]) => methods.length > 0)
      .map(([name, spending]) => spender(name, spending)),
  ]
  const most = Math.max(...hours.map(({ units }) => units), 1)
  return [
    ...report.notes,
    '',
    `Today, ${report.day} UTC: ${inUnits(total)}`,
    `Saved by sharing today: ${inUnits(saved)} (${count(saved.calls)} of ${count(total.calls)} calls)`,
    `A month at the pace since ${month.paceSince.slice(0, 16).replace('T', ' ')} UTC: ${inUnits(month)}`,
    ...Object.entries(report.sponsorship ?? {}).map(
      ([chain, { state, reserved = '?', perDay, symbol }]) =>
        `Sponsored gas on chain ${chain}: ${reserved} of ${perDay} ${symbol} is reserved (cap: ${state})`,
    ),
    ...table('Visitor', spenders),
    ...table(
      'Method',
      methods.map((each) => [`${each.method} on chain ${each.chain}`, each]),
    ),
    ...table(
      'Hour, UTC',
      hours.map((each) => {
        const bar = '#'.repeat(Math.ceil((each.units / most) * 40))
        return [`${each.start.slice(11, 16)} ${bar}`.trim(), each]
      }),
    ),
    ...(banned.length > 0 ? ['', `Banned: ${banned.map(quoted).join(', ')}`] : []),
  ]
}

function spender(name: string, spending: Spending): [string, Cost] {
  const [first] = spending.methods
  return [first ? `${name}, mostly ${first.method} on chain ${first.chain}` : name, spending]
}

/** Names come last, so that a long one moves no column. */
function table(title: string, rows: [string, Cost][]): string[] {
  const line = (name: string, cells: string[]): string =>
    `${cells.map((cell) => cell.padStart(13)).join(' ')}  ${name}`
  return [
    '',
    line(title, ['Units', 'Upstream', 'Calls']),
    ...rows.map(([name, cost]) =>
      line(name, [cost.units, cost.upstreamCalls, cost.calls].map(count)),
    ),
  ]
}

function count(value: number): string {
  return Math.round(value).toLocaleString('en-US')
}
