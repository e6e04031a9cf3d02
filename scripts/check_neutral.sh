#!/usr/bin/env bash
# The solver, the adjoint and the forms' language must serve any submodel, so they name no
# electrode, layer or chemical field.
set -euo pipefail
cd "$(dirname "$0")/../dfn_fenicsx"

words='negative|positive(?!_number)|anode|cathode|electrode|electrolyte|separator|collector|foil'
words+='|particle|lithium|plating|salt|kinetic|stoichiometr|temperature'
words+='|\b(c_e|c_s|c_surf|c_mean|phi_[es]|ocp)\b|["'"'"']j["'"'"']'
status=0
grep -rniP --include='*.py' --include='*.c' "$words" "${@:-.}"/{solver,adjoint,forms} || status=$?
if [ "$status" -ne 1 ]; then
    echo "check_neutral: say it by a role or a declaration, or move it to physics/ or runs/" >&2
    exit 1
fi
echo "The solver, the adjoint and the forms name no chemistry."
