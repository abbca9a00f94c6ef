import { readFileSync, writeFileSync } from 'node:fs'
import { cpus, totalmem } from 'node:os'

/** `value` is held against `atLeast` or `atMost`. It is a ratio to the baseline unless it has a `unit`. */
export type Row = {
  measure: string
  ours: string
  baseline: string
  value: number
  unit?: string
  atLeast?: number
  atMost?: number
  /** Printed, but left out of the manual unless it misses its target. */
  isDetail?: boolean
  /** Of a row that was read back from the manual, where rounding may have hidden a narrow miss. */
  wasMissed?: boolean
}

export const median = (values: number[]): number =>
  values.toSorted((a, b) => a - b)[values.length >> 1]
export const show = (value: number): string =>
  value.toLocaleString('en-US', { maximumSignificantDigits: 3 })

const target = (row: Row) => row.atLeast ?? row.atMost
const isMet = ({ value, atLeast = 0, atMost = Number.POSITIVE_INFINITY, wasMissed }: Row) =>
  !wasMissed && value >= atLeast && value <= atMost

function cells(row: Row): string[] {
  const { measure, ours, baseline, value, unit = 'x', atLeast } = row
  const bound =
    target(row) === undefined ? '' : `${atLeast ? '≥' : '≤'} ${show(target(row))}${unit}`
  return [
    measure,
    ours,
    baseline,
    show(value) + unit,
    bound,
    bound && (isMet(row) ? 'met' : '**missed**'),
  ]
}

function table(rows: Row[]): string {
  const head = ['Measure', 'RPC Pass', 'Baseline', 'Result', 'Target', '']
  return [head, head.map(() => '---'), ...rows.map(cells)]
    .map((line) => `| ${line.join(' | ')} |`)
    .join('\n')
}

/** The reverse of `table`. */
function readTable(text: string): Row[] {
  const toNumber = (cell: string) => Number(/-?[\d,.]+/.exec(cell)[0].replaceAll(',', ''))
  const lines = text.split('\n').filter((line) => line.startsWith('|'))
  return lines.slice(2).map((line) => {
    const [, measure, ours, baseline, result, bound, verdict] = line
      .split('|')
      .map((cell) => cell.trim())
    return {
      measure,
      ours,
      baseline,
      value: toNumber(result),
      unit: result.replace(/^-?[\d,.]+/, ''),
      atLeast: bound.startsWith('≥') ? toNumber(bound) : undefined,
      atMost: bound.startsWith('≤') ? toNumber(bound) : undefined,
      wasMissed: verdict.includes('missed'),
    }
  })
}

export function printRows(rows: Row[]): void {
  console.log(`\n${table(rows)}`)
}

/** Each bar is a result as a share of its target, so that all fit one scale. */
function chart(all: Row[]): string {
  const rows = all.filter((row) => target(row) && row.value > 0)
  const [left, unit, height] = [480, 130, 70 + rows.length * 26]
  const bars = rows.map((row, i) => {
    const share = row.atLeast ? row.value / row.atLeast : row.atMost / row.value
    const [y, width] = [48 + i * 26, Math.round(Math.min(share, 2.5) * unit)]
    const [measure, , , result, bound] = cells(row)
    return `<text x="${left - 10}" y="${y + 13}" text-anchor="end">${measure}</text>
<rect x="${left}" y="${y}" width="${width}" height="17" rx="3" fill="${isMet(row) ? '#4f5bd5' : '#c2571a'}"/>
<text x="${left + Math.max(width, unit) + 8}" y="${y + 13}">${result} (${bound})</text>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 960 ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#16171f">
<title>Benchmark results against their targets</title>
<rect width="960" height="${height}" rx="10" fill="#fff"/>
${bars.join('\n')}
<path d="M${left + unit} 38V${height - 18}" stroke="#16171f" stroke-dasharray="4 3"/>
<text x="${left + unit}" y="28" text-anchor="middle">target (longer is better; bars stop at 2.5 times)</text>
</svg>
`
}

const figuresPattern = /<!-- figures -->.*<!-- \/figures -->/s

function thisMachine(): string {
  const memory = Math.round(totalmem() / 2 ** 30)
  return `${cpus().length} cores (${cpus()[0].model.trim()}), ${memory} GiB, ${process.platform}, Node ${process.versions.node}`
}

/** Replaces the manual's whole table, and the chart. */
export function writeDocs(all: Row[], machines = [thisMachine()]): void {
  const rows = all.filter((row) => !row.isDetail || !isMet(row))
  const page = readFileSync('docs/performance.md', 'utf8')
  const figures = `<!-- figures -->\nMeasured on ${machines.join('; and on ')}.\n\n${table(rows)}\n<!-- /figures -->`
  writeFileSync(
    'docs/performance.md',
    page.replace(figuresPattern, () => figures),
  )
  writeFileSync('docs/performance.svg', chart(rows))
}

/**
 * Replaces one part's rows, and keeps the rest. A part's rows stand together, so they reach from the
 * first measure that it still has to the last. A part that is new goes at the end.
 */
export function updateDocs(part: Row[]): void {
  const [figures] = figuresPattern.exec(readFileSync('docs/performance.md', 'utf8'))
  const rows = readTable(figures)
  const isInPart = (row: Row) => part.some(({ measure }) => measure === row.measure)
  const [first, last] = [rows.findIndex(isInPart), rows.findLastIndex(isInPart)]
  if (first === -1) rows.push(...part)
  else rows.splice(first, last - first + 1, ...part)
  const machines = /Measured on (.*)\./.exec(figures)[1].split('; and on ')
  writeDocs(rows, [...new Set([...machines, thisMachine()])])
}
