import { existsSync, readdirSync, statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fail, readArguments } from '../support/command'
import { applyPlan } from './apply'
import { planExistingApp } from './existing-app'
import { pathFrom } from './files'
import { findApp } from './find-app'
import { packSelf } from './pack'
import { describePlan, type Plan, Refusal } from './plan'
import { planStarter } from './starter'

const usage = `Usage: rpc-pass init [folder] [--no-demo] [--no-install] [--dry-run]

In an empty or new folder, makes the starter. In an App Router project, adds RPC Pass, or updates it.
  --no-demo     a bare page in place of the demo
  --no-install  leave the dependencies to be installed later
  --dry-run     only say what would change`
const { values, positionals } = readArguments(usage, {
  'no-demo': { type: 'boolean' },
  'no-install': { type: 'boolean' },
  'dry-run': { type: 'boolean' },
})
const [folder = '.', ...more] = positionals
if (more.length > 0) fail(usage)

function makePlan(project: string): Plan {
  if (existsSync(project) && !statSync(project).isDirectory())
    throw new Refusal('That is a file. Name a folder.')
  if (existsSync(join(project, 'package.json'))) {
    const app = findApp(project)
    if (app !== project)
      console.log(`The Next app of this workspace is in ${pathFrom(project, app)}:`)
    return planExistingApp(app, packSelf)
  }
  const entries = existsSync(project) ? readdirSync(project) : []
  if (entries.some((entry) => !/^\.(git|DS_Store|idea|vscode)$/.test(entry)))
    throw new Refusal('That folder is not empty, and has no package.json. Name a new or empty one.')
  return planStarter(project, { demo: !values['no-demo'] }, packSelf)
}

// With a listener, Ctrl-C ends the package manager alone, and its failure undoes the rest.
process.on('SIGINT', () => {})
try {
  const plan = makePlan(resolve(folder))
  console.log(describePlan(plan))
  if (!values['dry-run']) applyPlan(plan, { install: !values['no-install'] })
  if (plan.advice.length > 0) console.log(`\n${plan.advice.join('\n\n')}`)
  if (values['dry-run']) console.log('\nThat was a dry run: nothing was changed.')
} catch (error) {
  const isExpected = error instanceof Refusal || 'syscall' in (error as Error)
  if (!isExpected) throw error
  fail(`${(error as Error).message}\nNothing was changed.`)
}
