// Runs one of the commands in this folder. Plain JavaScript: tsx may not be installed yet.
import { runCommand } from './support/launch.mjs'

await runCommand()
