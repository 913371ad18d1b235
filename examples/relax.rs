//! Hot gas fills a periodic box with light. With a = c = Cv = 1, the energy T + T⁴ stays 2, so T falls from 2 to 1.

fn main() -> voray::Result<()> {
    let mut solver = voray::Solver::new(1)?;
    solver.set_number("light_speed", 1.0)?;
    solver.set_number("radiation_constant", 1.0)?;
    solver.set_text("boundary_x_min", "periodic")?;
    solver.set_text("boundary_x_max", "periodic")?;
    solver.set_box(&[0.0], &[16.0])?;
    solver.set_field("position", &Vec::from_iter((0..16).map(|i| f64::from(i) + 0.5)))?;
    solver.set_field("h", &[1.2; 16])?;
    solver.set_field("absorption", &[3.0; 16])?;
    solver.set_field("heat_capacity", &[1.0; 16])?;
    let mut temperature = vec![2.0; 16];
    for _ in 0..10 {
        solver.set_field("temperature", &temperature)?;
        solver.step(1.0)?;
        temperature = solver.field("new_temperature")?;
    }

    println!("T = {:.6}; the exact answer is 1", temperature[0]);
    assert!(temperature.iter().all(|temperature| (temperature - 1.0).abs() < 1e-6));
    Ok(())
}

#[test]
fn the_gas_comes_to_the_exact_temperature() -> voray::Result<()> {
    main()
}
