"""Design the optimal controller for an antilinear plant, verify it, and plot the closed loop."""

import antilinear_lqr as al

# x[k+1] = A conj(x[k]) + B conj(u[k])
plant = al.AntilinearSystem(A=[[1, 1j], [0, 1 + 1j]], B=[0, 1])
design = al.lqr(plant, Q=[[2, 1j], [-1j, 1]], R=1)
x0 = [1, 1j]

print(f"Open loop: spectral radius {plant.spectral_radius():.4f}")
print(f"Control u = -conj(F) x with F = {design.F.round(4)}")
print(design.verify(x0))

run = al.simulate(plant, x0, steps=15, gain=design)
run.plot()[0].figure.savefig("quickstart.png")
print("Saved quickstart.png")
