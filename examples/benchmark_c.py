"""Count the instructions of one step of generated C on a Cortex-M4, and its flash and RAM.

It needs Debian's gcc-arm-none-eabi and libnewlib-dev, the unicorn emulator, and motulator for the examples.
"""

import re
import struct
import subprocess
import tempfile
from pathlib import Path

import grid_converter
import motor
import numpy as np
import unicorn
from unicorn import arm_const

import antilinear_lqr as al

FLAGS = "-std=c99 -O2 -fno-math-errno -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
LINK = "-ffunction-sections -fdata-sections -nostdlib -Wl,--gc-sections,-Ttext=0x1000,-e,c_step"
CODE, RAM, STOP = 0x1000, 0x20000000, 0x100
MEMORY, INPUTS, APPLIED, STACK = RAM, RAM + 0x1000, RAM + 0x2000, RAM + 0x8000

# Two PI controllers with decoupling, feedforward, a circular limit and anti-windup, and no check for NaN.
PI = al.CCode(
    "c",
    """typedef struct { float integral[2]; } c_memory;
typedef struct { float i[2], reference[2], feedforward[2], limit, speed; } c_inputs;""",
    """#include "c.h"
#include <math.h>
int c_step(c_memory *m, const c_inputs *in, float *u) {
    const float ed = in->reference[0] - in->i[0], eq = in->reference[1] - in->i[1];
    const float d = 52.f * ed + m->integral[0] - 0.0062f * in->speed * in->i[1] + in->feedforward[0];
    const float q = 7.8f * eq + m->integral[1] + 0.0415f * in->speed * in->i[0] + in->feedforward[1];
    const float size = sqrtf(d * d + q * q), scale = size > in->limit ? in->limit / size : 1;
    m->integral[0] += 0.17f * ed + (scale - 1) * d;
    m->integral[1] += 0.17f * eq + (scale - 1) * q;
    u[0] = scale * d;
    u[1] = scale * q;
    return 0;
}""",
    "",
)


def built(code):
    """The image of what a step needs, the step's address, and the bytes of its memory."""

    def run(command):
        return subprocess.check_output(f"arm-none-eabi-{command}".split(), cwd=folder, text=True)

    with tempfile.TemporaryDirectory() as folder:
        code.save(folder)
        Path(folder, "size.c").write_text('#include "c.h"\nc_memory memory;\n')
        run(f"gcc {FLAGS} {LINK} c.c -lm -lc -lgcc -o c.elf")
        run("objcopy -O binary c.elf c.bin")
        run(f"gcc {FLAGS} -c size.c")
        entry = re.search(r"(\w+) T c_step", run("nm c.elf"))[1]
        memory = re.search(r"(\w+) B memory", run("nm -S size.o"))[1]
        return Path(folder, "c.bin").read_bytes(), int(entry, 16), int(memory, 16)


def one_step(image, entry, inputs):
    """The instructions, the bytes of stack, and the applied input."""
    core, stack = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS), []
    core.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
    core.mem_map(0, 0x100000)
    core.mem_map(RAM, STACK - RAM)
    core.mem_write(CODE, image)
    core.mem_write(INPUTS, struct.pack(f"<{len(inputs)}f", *inputs))
    for name, value in {"R0": MEMORY, "R1": INPUTS, "R2": APPLIED, "SP": STACK, "LR": STOP | 1}.items():
        core.reg_write(getattr(arm_const, f"UC_ARM_REG_{name}"), value)
    core.hook_add(unicorn.UC_HOOK_CODE, lambda *_: stack.append(core.reg_read(arm_const.UC_ARM_REG_SP)))
    core.emu_start(entry | 1, STOP)
    return len(stack), STACK - min(stack), complex(*struct.unpack("<2f", core.mem_read(APPLIED, 8)))


def report():
    speeds = np.linspace(0, motor.RATED, 21)
    codes = {
        "a PI controller, by hand": PI,
        "the motor's servo": motor.servo_of(motor.RELUCTANCE, motor.RATED),
        "the same, over 21 speeds": al.gain_schedule(lambda w: motor.servo_of(motor.RELUCTANCE, w), speeds),
        "the converter's servo": grid_converter.servo_of(list(grid_converter.GRID)),
    }
    print(
        "\n| controller | instructions | flash, bytes | memory, bytes | stack, bytes |\n" + "| --- " * 5 + "|"
    )
    for name, design in codes.items():
        image, entry, memory = built(design if design is PI else al.to_c(design, "c"))
        steps = [
            one_step(image, entry, [1, 2, 3, 4, 5, 6, limit, w]) for limit in (1, 1e6) for w in speeds + 1
        ]
        assert abs(abs(steps[0][2]) - 1) < 1e-6  # it ran to its end, through the limit
        instructions, stack = (max(step[i] for step in steps) for i in (0, 1))
        print(f"| {name} | {instructions} | {len(image):,} | {memory} | {stack} |")


if __name__ == "__main__":
    report()
